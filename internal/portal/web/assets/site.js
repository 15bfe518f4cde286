// Moves the consent page's preview with the trust slider. The server has
// decided every tool at every level already; this only picks which to show.
"use strict";

const form = document.querySelector("form[data-level]");
if (form) {
  const slider = form.elements.trust;
  const stops = [...form.querySelectorAll(".stops button")];

  const show = () => {
    form.dataset.level = slider.value;
    slider.setAttribute("aria-valuetext", stops[slider.value - 1].dataset.name);

    let allowed = 0;
    const rows = form.querySelectorAll(".tool");
    for (const row of rows) {
      const ticked = row.querySelector("input").checked;
      if (ticked && !row.querySelector(`.at-${slider.value}`).classList.contains("denied")) allowed++;
    }
    const tally = form.querySelector(".tally");
    if (tally) tally.textContent = `${allowed} of ${rows.length} usable`;
  };

  for (const stop of stops) {
    stop.addEventListener("click", () => {
      slider.value = stop.value;
      show();
    });
  }
  form.addEventListener("input", show);
  window.addEventListener("pageshow", show);
}

// Typing an address chooses "another server".
document.querySelector("#url")?.addEventListener("input", () => {
  document.querySelector("#own").checked = true;
});
