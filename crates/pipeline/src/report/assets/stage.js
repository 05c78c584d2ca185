// The 3D scene: a body in its layers, the cameras and the floor. Metres, with Y up.
class Stage {
  constructor(element, canvas, context, body, { cameras, ramp, rampTop }) {
    Object.assign(this, { element, body, rampTop });
    const style = getComputedStyle(element);
    this.palette = ["--measured", "--filled", "--stray"].map((name) => new THREE.Color(style.getPropertyValue(name).trim()));
    this.ramp = ramp.map((channels) => new THREE.Color(`rgb(${channels})`));
    this.renderer = new THREE.WebGLRenderer({ canvas, context });
    this.renderer.setPixelRatio(Math.min(devicePixelRatio, 2));
    element.append(canvas);

    this.scene = new THREE.Scene();
    this.scene.background = new THREE.Color(0x14161b);
    this.scene.fog = new THREE.Fog(0x14161b, 5, 14);
    this.eye = new THREE.PerspectiveCamera(32, 1, 0.05, 200);
    const lamp = new THREE.DirectionalLight(0xffffff, 2);
    lamp.position.set(-1.2, 1.6, 0.6);
    lamp.target.position.z = -1;
    this.eye.add(lamp, lamp.target);
    this.floor = Stage.floor();
    this.scene.add(this.eye, this.floor, new THREE.HemisphereLight(0xdfe8ff, 0x2a2320, 1.1));
    this.addBody();
    this.addCameras(cameras);
    this.addControls(canvas);
  }

  // Squares of half a metre.
  static floor() {
    const tile = Object.assign(document.createElement("canvas"), { width: 128, height: 128 });
    const pen = tile.getContext("2d");
    pen.fillStyle = "#1b1e25";
    pen.fillRect(0, 0, 128, 128);
    pen.fillStyle = "#22262f";
    for (const start of [0, 64]) pen.fillRect(start, start, 64, 64);
    const map = new THREE.CanvasTexture(tile);
    Object.assign(map, { wrapS: THREE.RepeatWrapping, wrapT: THREE.RepeatWrapping, colorSpace: THREE.SRGBColorSpace, anisotropy: 4 });
    map.repeat.set(60, 60);
    // It hides nothing, so that a body which sinks into it stays whole.
    const material = new THREE.MeshBasicMaterial({ map, depthWrite: false });
    return Object.assign(new THREE.Mesh(new THREE.PlaneGeometry(60, 60, 12, 12).rotateX(-Math.PI / 2), material), { renderOrder: -1 });
  }

  addBody() {
    const { vertices, triangles, points, joints } = this.body;
    const geometry = (places) =>
      new THREE.BufferGeometry()
        .setAttribute("position", new THREE.BufferAttribute(places, 3))
        .setAttribute("color", new THREE.BufferAttribute(new Float32Array(places.length), 3));
    const surface = geometry(vertices).setIndex(new THREE.BufferAttribute(triangles, 1));
    const cloth = { vertexColors: true, polygonOffset: true, polygonOffsetFactor: 1, polygonOffsetUnits: 1 };
    this.mesh = new THREE.Mesh(surface, new THREE.MeshLambertMaterial(cloth));
    const thread = { wireframe: true, color: 0xb9c2d6, transparent: true, opacity: 0.35 };
    this.wires = new THREE.Mesh(surface, new THREE.MeshBasicMaterial(thread));

    const disc = Object.assign(document.createElement("canvas"), { width: 32, height: 32 });
    const pen = Object.assign(disc.getContext("2d"), { fillStyle: "#fff" });
    pen.arc(16, 16, 15, 0, 7);
    pen.fill();
    const dots = { vertexColors: true, size: 0.05, map: new THREE.CanvasTexture(disc), alphaTest: 0.5 };
    this.points = new THREE.Points(geometry(new Float32Array(3 * points)), new THREE.PointsMaterial(dots));

    const ivory = new THREE.MeshLambertMaterial({ color: 0xfff1d6 });
    const shaft = new THREE.CylinderGeometry(0.005, 0.013, 1, 10).translate(0, 0.5, 0);
    const ball = new THREE.SphereGeometry(0.018, 14, 10);
    this.limbs = joints.map(() => [shaft, ball].map((shape) => new THREE.Mesh(shape, ivory)));
    this.skeleton = new THREE.Group().add(...this.limbs.flat());
    // Their bounds change with every frame.
    for (const part of [this.mesh, this.wires, this.points]) part.frustumCulled = false;
    this.scene.add(this.mesh, this.wires, this.points, this.skeleton);
  }

  addCameras(cameras) {
    const ends = cameras.flatMap(({ corners }) =>
      [0, 1, 0, 2, 0, 3, 0, 4, 1, 2, 2, 3, 3, 4, 4, 1].map((corner) => new THREE.Vector3(...corners[corner])),
    );
    const lines = new THREE.BufferGeometry().setFromPoints(ends);
    this.cameras = new THREE.LineSegments(lines, new THREE.LineBasicMaterial({ color: 0x7d87a3 }));
    this.scene.add(this.cameras);
    this.names = cameras.map(({ name, corners }) => ({
      label: this.element.appendChild(Object.assign(document.createElement("span"), { textContent: name })),
      place: new THREE.Vector3(...corners[0]),
    }));
  }

  // Starts in front of the actor, a little to the side.
  addControls(canvas) {
    const hips = this.body.joints[0];
    const front = new THREE.Vector3().setFromMatrixColumn(hips.world, 2);
    const bounds = new THREE.Box3().setFromArray(this.body.vertices);
    this.controls = new THREE.OrbitControls(this.eye, canvas);
    bounds.getCenter(this.controls.target);
    const distance = 2.25 * Math.max(1.6, ...bounds.getSize(new THREE.Vector3()));
    this.eye.position.setFromSphericalCoords(distance, 1.45, Math.atan2(front.x, front.z) + 0.4).add(this.controls.target);
    this.controls.update();
    this.followed = hips.place.clone();
    this.floor.position.set(Math.round(hips.place.x), Math.abs(bounds.min.y) < 0.3 ? 0 : bounds.min.y, Math.round(hips.place.z));
    // Until the player is clicked, the wheel scrolls the page.
    this.controls.enableZoom = false;
    canvas.addEventListener("pointerdown", () => (this.controls.enableZoom = true));
    canvas.addEventListener("pointerleave", () => (this.controls.enableZoom = false));
  }

  heat(vertex) {
    const size = Math.hypot(...this.body.detail.subarray(3 * vertex, 3 * vertex + 3));
    const place = Math.min(size / this.rampTop, 0.9999) * (this.ramp.length - 1);
    return new THREE.Color().lerpColors(this.ramp[Math.floor(place)], this.ramp[Math.floor(place) + 1], place % 1);
  }

  // Takes over the body's present pose. `layers` says what is shown.
  update(layers) {
    const { body, mesh } = this;
    const isThere = !body.emptyFrames.has(body.frame);
    for (const name of ["mesh", "wires", "points", "skeleton"]) this[name].visible = isThere && layers[name];
    this.cameras.visible = layers.cameras;
    // A coloured body is one whose clothes were tracked, so their displacement is what its heat shows.
    const heatsMarkers = layers.heat && body.offsets.length > 0 && !body.colours;
    const heatsSkin = layers.heat && !heatsMarkers;
    this.points.visible ||= heatsMarkers;
    const isClear = layers.skeleton && !heatsSkin;
    if (mesh.material.transparent !== isClear) {
      Object.assign(mesh.material, { transparent: isClear, opacity: isClear ? 0.45 : 1, needsUpdate: true });
    }
    mesh.geometry.computeVertexNormals();
    const [surface, dots] = [mesh, this.points].map((part) => part.geometry.attributes);
    const clay = new THREE.Color(0x6f7789);
    for (let vertex = 0; vertex < surface.color.count; vertex++) {
      (heatsSkin ? this.heat(vertex) : clay).toArray(surface.color.array, 3 * vertex);
    }
    if (body.colours && !heatsSkin) surface.color.array.set(body.colours);
    // A little above the surface, which would hide half of each dot.
    dots.position.array.forEach((_, at, places) => (places[at] = body.vertices[at] + 0.005 * surface.normal.array[at]));
    for (let point = 0; point < body.points; point++) {
      const isHot = heatsMarkers && body.source(point) === 0;
      (isHot ? this.heat(point) : this.palette[body.source(point)]).toArray(dots.color.array, 3 * point);
    }
    for (const values of [surface.position, surface.color, dots.position, dots.color]) values.needsUpdate = true;

    body.joints.forEach(({ place, parent }, index) => {
      const [shaft, ball] = this.limbs[index];
      ball.position.copy(place);
      shaft.position.copy(body.joints[Math.max(parent, 0)].place);
      const along = place.clone().sub(shaft.position);
      shaft.scale.y = Math.max(along.length(), 1e-6);
      shaft.quaternion.setFromUnitVectors(new THREE.Vector3(0, 1, 0), along.normalize());
    });
    if (layers.follow) {
      const travel = body.joints[0].place.clone().sub(this.followed).setY(0);
      for (const place of [this.followed, this.eye.position, this.controls.target]) place.add(travel);
    }
  }

  render() {
    const { clientWidth: width, clientHeight: height } = this.element;
    if (this.size !== `${width} ${height}`) {
      this.size = `${width} ${height}`;
      this.renderer.setSize(width, height);
      this.eye.aspect = width / height;
      this.eye.updateProjectionMatrix();
    }
    this.renderer.render(this.scene, this.eye);
    for (const { label, place } of this.names) {
      const { x, y, z } = place.clone().project(this.eye);
      label.hidden = !this.cameras.visible || Math.abs(z) > 1;
      label.style.transform = `translate(${((1 + x) * width) / 2}px, ${((1 - y) * height) / 2}px) translate(-50%, 14px)`;
    }
  }
}
