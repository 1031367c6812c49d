// What the book adds to its theme: a quick first screen, links that land, and boxes that a keyboard can scroll.
(() => {
  // On going back or reloading, the browser restores the reader's place, and needs the true heights to do it.
  const arriving = performance.getEntriesByType("navigation")[0]?.type === "navigate";

  // Laying out a whole chapter takes a phone seconds. So the browser first skips the blocks that are out of
  // sight, and then lays them out a few at a time. Only one that anchors its scrolling can do so without jumps.
  function layOutGradually() {
    const sections = [1, 2, 3].map((depth) => ".bd-article" + " > section".repeat(depth));
    const blocks = sections.map((section) => `${section} > :is(p, div, dl, ol, ul)`).join();
    const skipping = document.createElement("style");
    skipping.id = "skipping";
    skipping.media = "screen";
    skipping.textContent = `${blocks} { content-visibility: auto; contain-intrinsic-block-size: auto 12em }`;
    document.head.append(skipping);
    addEventListener("load", () => {
      const waiting = [...document.querySelectorAll(blocks)];
      const later = () => requestAnimationFrame(() => requestIdleCallback(next, { timeout: 200 }));
      function next() {
        for (const block of waiting.splice(0, 3)) block.style.contentVisibility = "visible";
        if (waiting.length) later();
        else skipping.remove();
      }
      later();
    });
  }

  // Figures do not hold up the first screen, but must all be there in time for printing.
  function loadFigures() {
    document.querySelectorAll("img[loading=lazy]").forEach((figure, i) => {
      setTimeout(() => (figure.loading = "eager"), 500 * (i + 1));
    });
  }

  const linkTarget = () => document.getElementById(location.hash.slice(1));

  // A link may lead into a folded proof.
  function unfoldTarget() {
    const folded = linkTarget()?.parentElement.closest(".toggle-hidden");
    folded?.querySelector(".admonition-title").click();
    return folded;
  }
  const scrollToTarget = () => linkTarget()?.scrollIntoView();

  // Whatever scrolls sideways within itself must take the focus, or a keyboard could not scroll it.
  function watchWideBoxes() {
    // The observer reports each box when it is laid out or unfolded, and when the window changes.
    const observer = new ResizeObserver((changes) => {
      const wide = changes.map(({ target }) => target.scrollWidth > target.clientWidth);
      changes.forEach(({ target }, i) => (wide[i] ? (target.tabIndex = 0) : target.removeAttribute("tabindex")));
    });
    const boxes = ".text_html, .pst-scrollable-table-container, pre, div.math > .formula";
    document.querySelectorAll(`article :is(${boxes})`).forEach((box) => observer.observe(box));
  }

  // Sphinx cuts a search result's extract from a page's plain text, where x² would read as x2. So each formula
  // passes through as one private character, and is then put back.
  function keepFormulasInExtracts() {
    const FIRST = 0xe000;
    const extractOf = Search.makeSearchSummary;
    Search.makeSearchSummary = (html, ...rest) => {
      const page = new DOMParser().parseFromString(html, "text/html");
      // An extract must not give away the answer to a self-check.
      page.querySelectorAll(".check-reply, .check-key").forEach((part) => part.remove());
      const formulas = [...page.querySelectorAll(".formula")];
      formulas.forEach((formula, i) => formula.replaceWith(String.fromCharCode(FIRST + i)));
      const extract = extractOf(page.documentElement.outerHTML, ...rest);
      const pieces = extract?.textContent.split(/([\ue000-\uf8ff])/) ?? [];
      extract?.replaceChildren(...pieces.map((text, i) => (i % 2 ? formulas[text.charCodeAt() - FIRST] : text)));
      for (const formula of extract?.querySelectorAll(".formula") ?? []) {
        const glyphs = [...formula.querySelectorAll("use")].map((use) => page.querySelector(use.href.baseVal));
        const shared = page.createElementNS(formula.firstChild.namespaceURI, "defs");
        shared.append(...glyphs.map((glyph) => glyph.cloneNode()));
        formula.firstChild.append(shared);
      }
      return extract;
    };
  }

  if (arriving && CSS.supports("overflow-anchor: auto") && window.requestIdleCallback) layOutGradually();
  addEventListener("hashchange", () => unfoldTarget() && scrollToTarget());
  addEventListener("load", watchWideBoxes);
  addEventListener("load", loadFigures);
  addEventListener("DOMContentLoaded", () => {
    unfoldTarget();
    if (arriving) scrollToTarget(); // the proofs above it have only now been folded
    if (typeof Search !== "undefined") keepFormulasInExtracts();
  });
})();
