// The player's controls, and the plots that follow it.
(() => {
  const element = (id) => document.getElementById(id);
  const take = JSON.parse(element("take-data").textContent);
  const body = new Body(take);
  body.pose(0);
  const canvas = document.createElement("canvas");
  const context = canvas.getContext("webgl2", { antialias: true, preserveDrawingBuffer: true });
  const stage = context && new Stage(element("stage"), canvas, context, body, take);
  if (!stage) element("stage").textContent = "This browser has no WebGL 2, so the body cannot be shown. It is in body.glb.";

  const player = element("stage").parentElement;
  const switches = [...player.querySelectorAll("[data-layer]")];
  const layers = Object.fromEntries(switches.map((button) => [button.dataset.layer, button.ariaPressed === "true"]));
  player.querySelector("[data-layer=cameras]").hidden = !take.cameras.length;
  const timelines = [...document.querySelectorAll(".timeline")].map((plot) => ({
    plot,
    head: plot.appendChild(Object.assign(document.createElement("div"), { className: "playhead" })),
    left: +plot.dataset.left,
    width: plot.dataset.right - plot.dataset.left,
    last: Math.max(1, plot.dataset.last),
  }));

  // In frames, with a fraction while it plays.
  let position = 0;
  let lastTick = null;
  let isDue = false;

  function draw(now) {
    isDue = false;
    if (lastTick !== null) {
      position = (position + (Math.max(0, now - lastTick) / 1000) * take.rate * element("speed").value) % body.frames;
      lastTick = now;
      redraw();
    }
    const frame = Math.floor(position);
    if (frame !== body.frame) body.pose(frame);
    stage?.update(layers);
    stage?.render();
    element("scrub").value = frame;
    const number = String(frame).padStart(String(body.frames - 1).length, "\u2007");
    element("clock").value = `frame ${number} · ${(frame / take.rate).toFixed(2)} s${body.emptyFrames.has(frame) ? " · nobody" : ""}`;
    const counts = [0, 0, 0];
    for (let point = 0; point < body.points; point++) counts[body.source(point)]++;
    player.querySelectorAll(".key").forEach((key, source) => {
      key.textContent = `${counts[source]} ${key.classList[1]}`;
      key.hidden = source === 2 && !counts[source];
    });
    player.querySelector(".ramp").hidden = !layers.heat;
    for (const { head, left, width, last } of timelines) head.style.left = `${100 * (left + width * Math.min(frame / last, 1))}%`;
  }

  function redraw() {
    if (!isDue) requestAnimationFrame(draw);
    isDue = true;
  }

  function play(plays) {
    lastTick = plays ? performance.now() : null;
    element("play").textContent = plays ? "Pause" : "Play";
    redraw();
  }

  function goTo(frame) {
    position = Math.min(Math.max(Math.round(frame), 0), body.frames - 1);
    play(false);
  }

  element("scrub").max = body.frames - 1;
  element("scrub").addEventListener("input", (event) => goTo(+event.target.value));
  element("play").addEventListener("click", () => play(lastTick === null));
  for (const button of switches) {
    button.addEventListener("click", () => {
      button.ariaPressed = layers[button.dataset.layer] = !layers[button.dataset.layer];
      redraw();
    });
  }
  for (const { plot, left, width, last } of timelines) {
    plot.classList.add("follows");
    plot.addEventListener("click", (event) => {
      const box = plot.getBoundingClientRect();
      goTo((((event.clientX - box.left) / box.width - left) / (width || 1)) * last);
    });
  }
  addEventListener("keydown", (event) => {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (event.target !== document.body || !(step || event.key === " ")) return;
    event.preventDefault();
    if (step) goTo(body.frame + step);
    else play(lastTick === null);
  });
  stage?.controls.addEventListener("change", redraw);
  new ResizeObserver(redraw).observe(player);
  draw(0);
})();
