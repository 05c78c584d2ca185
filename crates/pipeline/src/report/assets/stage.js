// The 3D scene: a body in its layers, the cameras and the floor. Metres, with Y up.
class Stage {
  constructor(element, canvas, context, body, { cameras, ramp, rampTop }) {
    this.element = element;
    this.body = body;
    this.rampTop = rampTop;
    const style = getComputedStyle(element);
    this.sourceColours = ["--measured", "--filled", "--stray"].map((name) => new THREE.Color(style.getPropertyValue(name).trim()));
    this.ramp = ramp.map((channels) => new THREE.Color(`rgb(${channels})`));
    this.renderer = new THREE.WebGLRenderer({ canvas, context });
    this.renderer.setPixelRatio(Math.min(devicePixelRatio, 2));
    element.append(canvas);

    this.scene = new THREE.Scene();
    this.scene.background = new THREE.Color(0x14161b);
    this.scene.fog = new THREE.Fog(0x14161b, 5, 14);
    this.viewCamera = new THREE.PerspectiveCamera(32, 1, 0.05, 200);
    const light = new THREE.DirectionalLight(0xffffff, 2);
    light.position.set(-1.2, 1.6, 0.6);
    light.target.position.z = -1;
    this.viewCamera.add(light, light.target);
    this.floor = Stage.createFloor();
    this.scene.add(this.viewCamera, this.floor, new THREE.HemisphereLight(0xdfe8ff, 0x2a2320, 1.1));
    this.addBody();
    this.addCameras(cameras);
    this.addControls(canvas);
  }

  // Returns a checkerboard with squares of half a metre.
  static createFloor() {
    const tile = Object.assign(document.createElement("canvas"), { width: 128, height: 128 });
    const context = tile.getContext("2d");
    context.fillStyle = "#1b1e25";
    context.fillRect(0, 0, 128, 128);
    context.fillStyle = "#22262f";
    for (const start of [0, 64]) context.fillRect(start, start, 64, 64);
    const map = new THREE.CanvasTexture(tile);
    Object.assign(map, { wrapS: THREE.RepeatWrapping, wrapT: THREE.RepeatWrapping, colorSpace: THREE.SRGBColorSpace, anisotropy: 4 });
    map.repeat.set(60, 60);
    // It hides nothing, so that a body which sinks into it stays whole.
    const material = new THREE.MeshBasicMaterial({ map, depthWrite: false });
    const floor = new THREE.Mesh(new THREE.PlaneGeometry(60, 60, 12, 12).rotateX(-Math.PI / 2), material);
    floor.renderOrder = -1;
    return floor;
  }

  addBody() {
    const { vertices, triangles, pointCount, joints } = this.body;
    const createGeometry = (positions) =>
      new THREE.BufferGeometry()
        .setAttribute("position", new THREE.BufferAttribute(positions, 3))
        .setAttribute("color", new THREE.BufferAttribute(new Float32Array(positions.length), 3));
    const surface = createGeometry(vertices).setIndex(new THREE.BufferAttribute(triangles, 1));
    const surfaceStyle = { vertexColors: true, polygonOffset: true, polygonOffsetFactor: 1, polygonOffsetUnits: 1 };
    this.mesh = new THREE.Mesh(surface, new THREE.MeshLambertMaterial(surfaceStyle));
    const wireStyle = { wireframe: true, color: 0xb9c2d6, transparent: true, opacity: 0.35 };
    this.wires = new THREE.Mesh(surface, new THREE.MeshBasicMaterial(wireStyle));

    const disc = Object.assign(document.createElement("canvas"), { width: 32, height: 32 });
    const context = Object.assign(disc.getContext("2d"), { fillStyle: "#fff" });
    context.arc(16, 16, 15, 0, 7);
    context.fill();
    const dotStyle = { vertexColors: true, size: 0.05, map: new THREE.CanvasTexture(disc), alphaTest: 0.5 };
    this.points = new THREE.Points(createGeometry(new Float32Array(3 * pointCount)), new THREE.PointsMaterial(dotStyle));

    const boneMaterial = new THREE.MeshLambertMaterial({ color: 0xfff1d6 });
    const shaft = new THREE.CylinderGeometry(0.005, 0.013, 1, 10).translate(0, 0.5, 0);
    const ball = new THREE.SphereGeometry(0.018, 14, 10);
    this.bones = joints.map(() => ({ shaft: new THREE.Mesh(shaft, boneMaterial), ball: new THREE.Mesh(ball, boneMaterial) }));
    this.skeleton = new THREE.Group().add(...this.bones.flatMap((bone) => [bone.shaft, bone.ball]));
    // Their bounds change with every frame.
    for (const part of [this.mesh, this.wires, this.points]) part.frustumCulled = false;
    this.scene.add(this.mesh, this.wires, this.points, this.skeleton);
  }

  addCameras(cameras) {
    const lineEnds = cameras.flatMap(({ corners }) =>
      [0, 1, 0, 2, 0, 3, 0, 4, 1, 2, 2, 3, 3, 4, 4, 1].map((corner) => new THREE.Vector3(...corners[corner])),
    );
    const lines = new THREE.BufferGeometry().setFromPoints(lineEnds);
    this.cameras = new THREE.LineSegments(lines, new THREE.LineBasicMaterial({ color: 0x7d87a3 }));
    this.scene.add(this.cameras);
    this.cameraLabels = cameras.map(({ name, corners }) => ({
      label: this.element.appendChild(Object.assign(document.createElement("span"), { textContent: name })),
      position: new THREE.Vector3(...corners[0]),
    }));
  }

  // Starts in front of the actor, a little to the side.
  addControls(canvas) {
    const hips = this.body.joints[0];
    const front = new THREE.Vector3().setFromMatrixColumn(hips.worldFromJoint, 2);
    const bounds = new THREE.Box3().setFromArray(this.body.vertices);
    this.controls = new THREE.OrbitControls(this.viewCamera, canvas);
    bounds.getCenter(this.controls.target);
    const distance = 2.25 * Math.max(1.6, ...bounds.getSize(new THREE.Vector3()));
    this.viewCamera.position.setFromSphericalCoords(distance, 1.45, Math.atan2(front.x, front.z) + 0.4).add(this.controls.target);
    this.controls.update();
    this.followedPosition = hips.position.clone();

    // The floor is at zero, unless the actor's feet are far from that.
    const floorHeight = Math.abs(bounds.min.y) < 0.3 ? 0 : bounds.min.y;
    this.floor.position.set(Math.round(hips.position.x), floorHeight, Math.round(hips.position.z));

    // Until the player is clicked, the wheel scrolls the page.
    this.controls.enableZoom = false;
    canvas.addEventListener("pointerdown", () => (this.controls.enableZoom = true));
    canvas.addEventListener("pointerleave", () => (this.controls.enableZoom = false));
  }

  // Returns the colour of a vertex's displacement from the skinned body.
  heatColour(vertex) {
    const displacement = Math.hypot(...this.body.detail.subarray(3 * vertex, 3 * vertex + 3));
    const position = Math.min(displacement / this.rampTop, 0.9999) * (this.ramp.length - 1);
    const below = Math.floor(position);
    return new THREE.Color().lerpColors(this.ramp[below], this.ramp[below + 1], position % 1);
  }

  // Shows the body's present pose. `layers` says which parts are visible.
  update(layers) {
    const { body } = this;
    const hasActor = !body.emptyFrames.has(body.frame);
    for (const name of ["mesh", "wires", "points", "skeleton"]) this[name].visible = hasActor && layers[name];
    this.cameras.visible = layers.cameras;

    // A coloured body is one whose clothes were tracked, so its heat map shows their displacement.
    const showsHeatOnPoints = layers.heat && body.pointOffsets.length > 0 && !body.colours;
    const showsHeatOnMesh = layers.heat && !showsHeatOnPoints;
    this.points.visible ||= showsHeatOnPoints;

    this.setMeshTransparent(layers.skeleton && !showsHeatOnMesh);
    this.updateMesh(showsHeatOnMesh);
    this.updatePoints(showsHeatOnPoints);
    this.updateSkeleton();
    if (layers.follow) this.followActor();
  }

  setMeshTransparent(transparent) {
    const { material } = this.mesh;
    if (material.transparent === transparent) return;
    material.transparent = transparent;
    material.opacity = transparent ? 0.45 : 1;
    material.needsUpdate = true;
  }

  updateMesh(showsHeat) {
    this.mesh.geometry.computeVertexNormals();
    const { position, color } = this.mesh.geometry.attributes;
    const grey = new THREE.Color(0x6f7789);
    for (let vertex = 0; vertex < color.count; vertex++) {
      const colour = showsHeat ? this.heatColour(vertex) : grey;
      colour.toArray(color.array, 3 * vertex);
    }
    if (this.body.colours && !showsHeat) color.array.set(this.body.colours);
    position.needsUpdate = true;
    color.needsUpdate = true;
  }

  updatePoints(showsHeat) {
    const { body } = this;
    const { position, color } = this.points.geometry.attributes;
    const normals = this.mesh.geometry.attributes.normal.array;
    // The dots lie a little above the surface, which would hide half of each.
    for (let i = 0; i < position.array.length; i++) position.array[i] = body.vertices[i] + 0.005 * normals[i];

    for (let point = 0; point < body.pointCount; point++) {
      const source = body.source(point);
      const colour = showsHeat && source === MEASURED ? this.heatColour(point) : this.sourceColours[source];
      colour.toArray(color.array, 3 * point);
    }
    position.needsUpdate = true;
    color.needsUpdate = true;
  }

  updateSkeleton() {
    const { joints } = this.body;
    for (const [index, { position, parent }] of joints.entries()) {
      const { shaft, ball } = this.bones[index];
      ball.position.copy(position);
      shaft.position.copy(joints[Math.max(parent, 0)].position);
      const fromParent = position.clone().sub(shaft.position);
      shaft.scale.y = Math.max(fromParent.length(), 1e-6);
      shaft.quaternion.setFromUnitVectors(new THREE.Vector3(0, 1, 0), fromParent.normalize());
    }
  }

  // Moves the view along the floor with the hips.
  followActor() {
    const step = this.body.joints[0].position.clone().sub(this.followedPosition).setY(0);
    for (const position of [this.followedPosition, this.viewCamera.position, this.controls.target]) position.add(step);
  }

  render() {
    const { clientWidth: width, clientHeight: height } = this.element;
    if (this.size !== `${width} ${height}`) {
      this.size = `${width} ${height}`;
      this.renderer.setSize(width, height);
      this.viewCamera.aspect = width / height;
      this.viewCamera.updateProjectionMatrix();
    }
    this.renderer.render(this.scene, this.viewCamera);
    for (const { label, position } of this.cameraLabels) {
      const { x, y, z } = position.clone().project(this.viewCamera);
      label.hidden = !this.cameras.visible || Math.abs(z) > 1;
      label.style.transform = `translate(${((1 + x) * width) / 2}px, ${((1 - y) * height) / 2}px) translate(-50%, 14px)`;
    }
  }
}
