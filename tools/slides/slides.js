// Start the presenter, and fit each slide. A slide is 720 units high, and as wide as suits the window.
const HEIGHT = 720, NARROWEST = 960, WIDEST = 1280;
const SIZES = { text: [34, 22], table: [30, 17], explorer: [21, 16] }; // the largest and smallest type
const slides = [...document.querySelectorAll(".slides > section")];
const page = document.documentElement;

const spills = (box) => box.scrollHeight > box.clientHeight + 1 || box.scrollWidth > box.clientWidth + 1;
const magnification = (image) =>
  Math.min(image.clientWidth / image.naturalWidth, image.clientHeight / image.naturalHeight);
const isCramped = (explorer, flattest) =>
  spills(explorer) ||
  [...explorer.querySelectorAll(".sx-controls, .sx-panels")].some(spills) ||
  explorer.querySelector(".sx-area").clientHeight < flattest;

function shrink(box, [size, smallest], isTooBig) {
  do box.style.fontSize = `${size}px`;
  while (isTooBig(box) && --size >= smallest);
}

function fit(slide) {
  const body = slide.querySelector(".body");
  shrink(body, body.querySelector(".fill") ? [26, SIZES.text[1]] : SIZES.text, spills);
  for (const room of body.querySelectorAll(".tabular .room")) shrink(room, SIZES.table, spills);
  for (const explorer of body.querySelectorAll(".sx-static")) {
    shrink(explorer, SIZES.explorer, () => isCramped(explorer, HEIGHT / 5));
  }
  for (const figure of body.querySelectorAll(".drawn")) {
    // The caption goes beside the picture if that leaves the picture much larger.
    const [beside, below] = [true, false].map((isBeside) => {
      figure.classList.toggle("beside", isBeside);
      return spills(figure) ? 0 : magnification(figure.querySelector("img"));
    });
    figure.classList.toggle("beside", beside > 1.1 * below);
  }
}

function layOut(width) {
  if (page.style.getPropertyValue("--width") === `${width}px`) return;
  page.style.setProperty("--width", `${width}px`);
  Reveal.configure({ width });
  slides.forEach(fit);
}

const suitWindow = () => layOut(Math.round(Math.min(WIDEST, Math.max(NARROWEST, (HEIGHT * innerWidth) / innerHeight))));

// A control keeps the keys that work it. The others, such as a clicker's, go to the presenter.
function shareKey(event) {
  const control = event.target.closest?.(".sx-controls :is(input, button)");
  if (!control || ["Tab", "Shift"].includes(event.key)) return;
  if ((control.matches("input") ? /^(Arrow|Home|End)/ : /^( |Enter)$/).test(event.key)) return event.stopPropagation();
  control.blur();
  if (event.key.startsWith("Page")) event.preventDefault();
}

for (const button of document.querySelectorAll("[data-start]")) button.click();
for (const form of document.querySelectorAll(".sx-controls")) form.dataset.preventSwipe = "";
for (const slide of slides) {
  const notes = slide.querySelector(".notes");
  // An explorer's caption is too long to project, and the speaker may be asked what it says.
  for (const caption of slide.querySelectorAll(".sx-caption")) {
    notes.appendChild(document.createElement("p")).append(`The explorer's caption: ${caption.textContent}`);
  }
  if (new URLSearchParams(location.search).has("notes")) {
    slide.after(Object.assign(document.createElement("div"), { className: "printed-notes", innerHTML: notes.innerHTML }));
  }
}

addEventListener("keydown", shareKey, true);
addEventListener("load", async () => {
  await Reveal.initialize({
    width: WIDEST, height: HEIGHT, margin: 0, minScale: 0.05, maxScale: 10, center: false, transition: "none",
    controls: false, hash: true, hashOneBasedIndex: true, scrollActivationWidth: null,
    totalTime: slides.reduce((sum, slide) => sum + Number(slide.dataset.timing), 0),
    plugins: [RevealNotes],
  });
  suitWindow();
  addEventListener("resize", () => page.classList.contains("flat") || suitWindow());
  page.dataset.ready = "";
});
addEventListener("beforeprint", () => {
  page.classList.add("flat");
  layOut(WIDEST);
});
addEventListener("afterprint", () => {
  page.classList.remove("flat");
  suitWindow();
});
