// Shows the target of a reference in place. Until one is used, this only listens. See tools/sphinx/previews.py.
(() => {
  const FOLDER = new URL("../_previews/", document.currentScript.src);
  const DELAY = 250; // milliseconds: a pointer may pass over a reference, or cross from it to its preview
  const GAP = 8; // pixels, from the reference and from the edges of the window
  const ARROWS = { ArrowUp: [0, -60], ArrowDown: [0, 60], ArrowLeft: [-60, 0], ArrowRight: [60, 0] };
  const loaded = new Map();
  let wanted = null; // the reference whose preview is open, or is on its way
  let box = null;
  let line = 0; // of a reference that is broken over two lines, the one that the pointer is on
  let byPointer = false;
  let pressedWith = "";
  let opening, closing;

  const referenceAt = (node) => node?.closest?.("a[data-preview]");
  const isInside = (node) => node instanceof Node && Boolean(wanted?.contains(node) || box?.contains(node));

  // A page on disk may not fetch a file, but it may run a script.
  function load(name) {
    if (!loaded.has(name)) {
      const script = Object.assign(document.createElement("script"), { src: new URL(`${name}.js`, FOLDER) });
      const arrival = new Promise((resolve) => {
        script.onload = script.onerror = () => {
          if (!script.preview) loaded.delete(name); // so that it is tried again
          script.remove();
          resolve(script.preview);
        };
      });
      loaded.set(name, arrival);
      document.head.append(script);
    }
    return loaded.get(name);
  }

  function makeBox(link, preview) {
    const template = document.createElement("template"); // which loads no picture from a wrong address
    template.innerHTML = `<div class="preview" role="dialog" tabindex="-1">
      <div class="preview-body" id="preview-body" tabindex="0">${preview.html}</div>
      <a class="preview-go">Go to ${preview.place}</a></div>`;
    const made = template.content.firstChild;
    // The addresses were written for the target's page.
    for (const [selector, name] of [["a[href]", "href"], ["img", "src"]]) {
      for (const node of made.querySelectorAll(selector)) {
        node.setAttribute(name, new URL(node.getAttribute(name), link.href));
      }
    }
    made.lastChild.setAttribute("href", link.href);
    made.setAttribute("aria-label", `Preview: ${link.textContent}`);
    return made;
  }

  // Below the reference if it fits there, and otherwise on the side with more room.
  function position() {
    const lines = wanted.getClientRects();
    const whole = wanted.getBoundingClientRect();
    const { clientWidth: width, clientHeight: height } = document.documentElement;
    if (!lines.length || whole.bottom < 0 || whole.top > height) return close();
    const above = whole.top - 2 * GAP;
    const below = height - whole.bottom - 2 * GAP;
    const body = box.firstElementChild;
    box.style.maxWidth = `min(46rem, ${width - 2 * GAP}px)`;
    const needed = box.offsetHeight + body.scrollHeight - body.clientHeight;
    const isBelow = needed <= below || below >= above;
    box.style.maxHeight = `${isBelow ? below : above}px`;
    const { left, right } = lines[line] ?? lines[0];
    const centred = (left + right - box.offsetWidth) / 2;
    box.style.left = `${Math.max(GAP, Math.min(centred, width - GAP - box.offsetWidth))}px`;
    box.style.top = `${isBelow ? whole.bottom + GAP : whole.top - GAP - box.offsetHeight}px`;
  }

  // Resolves to false if the preview could not be loaded.
  async function open(link, pointer) {
    close();
    wanted = link;
    byPointer = pointer?.type === "pointerover";
    line = [...link.getClientRects()].findIndex(({ bottom }) => pointer?.clientY <= bottom);
    const preview = await load(link.dataset.preview);
    if (wanted !== link || box) return true;
    if (!preview) {
      close();
      return false;
    }
    box = link.closest("article").appendChild(makeBox(link, preview));
    link.setAttribute("aria-describedby", "preview-body");
    addEventListener("scroll", position);
    addEventListener("resize", position);
    position();
    return true;
  }

  function close() {
    clearTimeout(closing);
    removeEventListener("scroll", position);
    removeEventListener("resize", position);
    const [link, shown] = [wanted, box];
    wanted = box = null; // first, because removing a box that has the focus calls this again
    link?.removeAttribute("aria-describedby");
    shown?.remove();
  }

  // The focus stays on the reference, so that Tab moves on through the text. The arrows scroll its preview.
  function scrollPreview(event) {
    const body = box.firstElementChild;
    const [across, down] = ARROWS[event.key];
    if (across ? body.scrollWidth <= body.clientWidth : body.scrollHeight <= body.clientHeight) return;
    body.scrollBy(across, down);
    event.preventDefault();
    event.stopPropagation();
  }

  addEventListener("pointerover", (event) => {
    if (event.pointerType === "touch") return;
    const link = referenceAt(event.target);
    if (isInside(event.target)) clearTimeout(closing);
    else if (link && link !== referenceAt(event.relatedTarget)) {
      opening = setTimeout(() => open(link, event), DELAY);
    }
  });
  addEventListener("pointerout", (event) => {
    if (event.pointerType === "touch") return;
    if (referenceAt(event.target) !== referenceAt(event.relatedTarget)) clearTimeout(opening);
    if (byPointer && isInside(event.target) && !isInside(event.relatedTarget)) {
      closing = setTimeout(close, DELAY);
    }
  });
  addEventListener("pointerdown", (event) => {
    clearTimeout(opening);
    pressedWith = event.pointerType; // Safari's click does not say that it came from a finger
    if (!isInside(event.target)) close();
  });
  addEventListener("click", (event) => {
    const link = referenceAt(event.target);
    const isTap = event.detail > 0 && pressedWith !== "mouse";
    if (link && isTap && link !== wanted) {
      event.preventDefault();
      open(link, event).then((isLoaded) => isLoaded || location.assign(link.href));
    } else if (event.target.closest?.("a")) setTimeout(close); // once the browser has followed the link
  });
  addEventListener("focusin", ({ target }) => {
    if (referenceAt(target) && target !== wanted && target.matches(":focus-visible")) open(target);
  });
  addEventListener("focusout", ({ target, relatedTarget }) => {
    if (isInside(target) && !isInside(relatedTarget)) close();
  });
  addEventListener("keydown", (event) => {
    if (event.key === "Escape") {
      clearTimeout(opening);
      if (box?.contains(document.activeElement)) wanted.focus();
      close();
    } else if (box && event.target === wanted && event.key in ARROWS && !event.altKey) scrollPreview(event);
  }, { capture: true });
})();
