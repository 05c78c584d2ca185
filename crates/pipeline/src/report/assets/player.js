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
  const layerButtons = [...player.querySelectorAll("[data-layer]")];
  const layers = Object.fromEntries(layerButtons.map((button) => [button.dataset.layer, button.ariaPressed === "true"]));
  player.querySelector("[data-layer=cameras]").hidden = !take.cameras.length;

  // A plot's x axis starts at `left` and spans `width`, as fractions of the plot, up to `lastFrame`.
  const timelines = [...document.querySelectorAll(".timeline")].map((plot) => ({
    plot,
    playhead: plot.appendChild(Object.assign(document.createElement("div"), { className: "playhead" })),
    left: Number(plot.dataset.left),
    width: plot.dataset.right - plot.dataset.left,
    lastFrame: Math.max(1, plot.dataset.last),
  }));

  // In frames, with a fraction while it plays.
  let position = 0;
  // The time of the last drawing in milliseconds, or null while it is paused.
  let lastTick = null;
  let isDrawRequested = false;

  function draw(now) {
    isDrawRequested = false;
    if (lastTick !== null) {
      const seconds = Math.max(0, now - lastTick) / 1000;
      position = (position + seconds * take.rate * element("speed").value) % body.frameCount;
      lastTick = now;
      requestDraw();
    }

    const frame = Math.floor(position);
    if (frame !== body.frame) body.pose(frame);
    stage?.update(layers);
    stage?.render();
    showTime(frame);
    showLegend();
  }

  function showTime(frame) {
    element("scrub").value = frame;

    // Spaces as wide as digits keep the text from shifting.
    const number = String(frame).padStart(String(body.frameCount - 1).length, "\u2007");
    const seconds = (frame / take.rate).toFixed(2);
    const note = body.emptyFrames.has(frame) ? " · nobody" : "";
    element("clock").value = `frame ${number} · ${seconds} s${note}`;

    for (const { playhead, left, width, lastFrame } of timelines) {
      playhead.style.left = `${100 * (left + width * Math.min(frame / lastFrame, 1))}%`;
    }
  }

  function showLegend() {
    const counts = [0, 0, 0];
    for (let point = 0; point < body.pointCount; point++) counts[body.source(point)]++;
    for (const [source, key] of player.querySelectorAll(".key").entries()) {
      key.textContent = `${counts[source]} ${key.classList[1]}`;
      key.hidden = source === OUTLIER && counts[source] === 0;
    }
    player.querySelector(".ramp").hidden = !layers.heat;
  }

  function requestDraw() {
    if (!isDrawRequested) requestAnimationFrame(draw);
    isDrawRequested = true;
  }

  function setPlaying(isPlaying) {
    lastTick = isPlaying ? performance.now() : null;
    element("play").textContent = isPlaying ? "Pause" : "Play";
    requestDraw();
  }

  function goTo(frame) {
    position = Math.min(Math.max(Math.round(frame), 0), body.frameCount - 1);
    setPlaying(false);
  }

  element("scrub").max = body.frameCount - 1;
  element("scrub").addEventListener("input", (event) => goTo(Number(event.target.value)));
  element("play").addEventListener("click", () => setPlaying(lastTick === null));
  for (const button of layerButtons) {
    button.addEventListener("click", () => {
      const { layer } = button.dataset;
      layers[layer] = !layers[layer];
      button.ariaPressed = layers[layer];
      requestDraw();
    });
  }
  for (const { plot, left, width, lastFrame } of timelines) {
    plot.classList.add("follows");
    plot.addEventListener("click", (event) => {
      const box = plot.getBoundingClientRect();
      const x = (event.clientX - box.left) / box.width;
      goTo(((x - left) / (width || 1)) * lastFrame);
    });
  }
  addEventListener("keydown", (event) => {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (event.target !== document.body || !(step || event.key === " ")) return;
    event.preventDefault();
    if (step) goTo(body.frame + step);
    else setPlaying(lastTick === null);
  });
  stage?.controls.addEventListener("change", requestDraw);
  new ResizeObserver(requestDraw).observe(player);
  draw(0);
})();
