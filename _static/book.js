// Whatever scrolls sideways within itself must take the focus, or a keyboard could not scroll it.
// MathJax sees to the equations.
addEventListener("load", () => {
  // The observer reports each box at the start, when it is unfolded, and when the window changes.
  const observer = new ResizeObserver((changes) => {
    for (const { target } of changes) {
      if (target.scrollWidth > target.clientWidth) target.tabIndex = 0;
      else target.removeAttribute("tabindex");
    }
  });
  const boxes = ".text_html, .pst-scrollable-table-container, pre";
  document.querySelectorAll(`article :is(${boxes})`).forEach((box) => observer.observe(box));
});
