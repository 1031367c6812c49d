// Show the frame that the controls point at. All frames are in the JSON just above this script.
(() => {
  const root = document.currentScript.parentElement;
  const { controls, pieces, frames } = JSON.parse(root.querySelector('[type="application/json"]').textContent);
  const form = root.querySelector("form");
  const slots = root.querySelectorAll("[data-slot]");
  const presets = form.querySelectorAll("button");
  const field = (name) => form.elements.namedItem(name);

  function draw() {
    let index = 0;
    for (const [name, texts] of controls) {
      const input = field(name);
      index = index * texts.length + Number(input.value);
      if (input.type === "range") {
        input.previousElementSibling.textContent = texts[input.value];
        input.setAttribute("aria-valuetext", texts[input.value]);
      }
    }
    frames[index].forEach((ids, i) => (slots[i].innerHTML = ids.map((id) => pieces[id]).join("")));
    for (const button of presets) {
      const positions = Object.entries(JSON.parse(button.value));
      button.setAttribute("aria-pressed", positions.every(([name, at]) => Number(field(name).value) === at));
    }
  }

  for (const button of presets) {
    button.addEventListener("click", () => {
      for (const [name, at] of Object.entries(JSON.parse(button.value))) field(name).value = at;
      draw();
    });
  }
  form.addEventListener("input", draw);
  form.addEventListener("submit", (event) => event.preventDefault());
  draw();
})();
