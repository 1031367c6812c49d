// MathJax outside a browser. tools/sphinx/typeset.py runs this after MathJax's own files.
const { mathjax, adaptors, handlers, input, output, core } = MathJax._;
const adaptor = adaptors.liteAdaptor.liteAdaptor();
handlers.html_ts.RegisterHTMLHandler(adaptor);

// These two packages would draw a mistake, where it should stop the build.
const packages = input.tex.AllPackages.AllPackages.filter((name) => !["noerrors", "noundefined"].includes(name));
const formatError = (_, error) => {
  throw new Error(error.message);
};
const svg = new output.svg_ts.SVG({ fontCache: "global", font: new output.svg.fonts.tex_ts.TeXFont() });
const page = mathjax.mathjax.document("", {
  InputJax: new input.tex_ts.TeX({ packages, formatError }),
  OutputJax: svg,
});
const serialiser = new core.MmlTree.SerializedMmlVisitor.SerializedMmlVisitor();

// MathJax wraps each part of a formula in a group. Most do nothing, and a phone pays for every one.
function ungrouped(node) {
  if (!node.children) return [node];
  node.children = node.children.flatMap(ungrouped);
  for (const name of ["data-mml-node", "data-mjx-texclass", "data-c"]) delete node.attributes[name];
  const { transform, ...others } = node.attributes;
  if (node.kind !== "g" || Object.keys(others).length) return [node];
  if (!transform) return node.children;
  const [only, ...more] = node.children;
  if (more.length || only?.kind !== "use") return [node];
  only.attributes.transform = `${transform} ${only.attributes.transform ?? ""}`.trim();
  return [only];
}

function typeset(latex, display) {
  try {
    const tree = page.convert(latex, { display, end: core.MathItem.STATE.CONVERT });
    const mathml = serialiser.visitTree(tree).replace(/\n */g, "");
    svg.fontCache.clearCache();
    const [picture] = ungrouped(adaptor.firstChild(page.convert(latex, { display })));
    for (const name of ["xmlns", "xmlns:xlink", "role", "focusable"]) delete picture.attributes[name];
    picture.attributes["aria-hidden"] = "true";
    const glyphs = svg.fontCache.getCache().children.map((glyph) => adaptor.outerHTML(glyph));
    return { svg: adaptor.outerHTML(picture).replaceAll("xlink:href", "href"), mathml, glyphs };
  } catch (error) {
    return { error: error.message };
  }
}
