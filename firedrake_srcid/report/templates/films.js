"use strict";
// A map's frames stand one above the other in one picture, which the style sheet shifts by --frame.
for (const section of document.querySelectorAll(".film")) {
  const control = section.querySelector("input");
  if (!control) continue;
  const times = JSON.parse(control.dataset.times);
  const show = () => {
    section.style.setProperty("--frame", control.value);
    section.querySelector("output").textContent = times[control.value];
  };
  control.addEventListener("input", show);
  addEventListener("pageshow", show);  // a browser may restore the slider's last position
}
