// The take's body.glb, posed on the processor, since points and heat need the vertices too.
function decodeBase64(text) {
  const binary = atob(text);
  const bytes = new Uint8Array(binary.length);
  for (let index = 0; index < bytes.length; index++) bytes[index] = binary.charCodeAt(index);
  return bytes;
}

class Body {
  constructor({ glb, sources, offsets, points, emptyFrames }) {
    const { buffer } = decodeBase64(glb);
    const textLength = new DataView(buffer).getUint32(12, true);
    const file = JSON.parse(new TextDecoder().decode(new Uint8Array(buffer, 20, textLength)));
    const array = (index) => {
      const accessor = file.accessors[index];
      const view = file.bufferViews[accessor.bufferView];
      const Kind = { 5123: Uint16Array, 5125: Uint32Array, 5126: Float32Array }[accessor.componentType];
      return new Kind(buffer, 28 + textLength + view.byteOffset, view.byteLength / Kind.BYTES_PER_ELEMENT);
    };
    const { attributes, indices, targets = [] } = file.meshes[0].primitives[0];
    const { channels, samplers } = file.animations[0];
    const tracks = (path) =>
      channels.filter((channel) => channel.target.path === path).map((channel) => array(samplers[channel.sampler].output));
    [this.rest, this.bones, this.weights] = ["POSITION", "JOINTS_0", "WEIGHTS_0"].map((name) => array(attributes[name]));
    this.colours = "COLOR_0" in attributes ? array(attributes.COLOR_0) : null;
    this.triangles = array(indices);
    this.shapes = targets.map((target) => array(target.POSITION));
    [this.root] = tracks("translation");
    [this.mixes] = tracks("weights");
    this.frames = this.root.length / 3;
    this.joints = tracks("rotation").map((turns, index) => ({
      turns,
      parent: file.nodes.findIndex((node) => node.children?.includes(index)),
      offset: new THREE.Vector3(...file.nodes[index].translation),
      unbind: new THREE.Matrix4().fromArray(array(file.skins[0].inverseBindMatrices), 16 * index),
      world: new THREE.Matrix4(),
      place: new THREE.Vector3(),
    }));
    this.points = points;
    this.emptyFrames = new Set(emptyFrames);
    this.packedSources = decodeBase64(sources);
    this.offsets = new Int16Array(decodeBase64(offsets).buffer);
    this.detail = new Float32Array(this.rest.length);
    this.vertices = new Float32Array(this.rest.length);
  }

  // 0 if the point is measured in the posed frame, 1 if it is filled, and 2 if it strayed.
  source(point) {
    return (this.packedSources[this.frame * Math.ceil(this.points / 4) + (point >> 2)] >> (2 * (point & 3))) & 3;
  }

  pose(frame) {
    this.frame = frame;
    const { rest, detail, vertices, bones, weights } = this;
    const skins = this.joints.map(({ turns, parent, offset, unbind, world, place }) => {
      const shift = parent < 0 ? new THREE.Vector3().fromArray(this.root, 3 * frame) : offset;
      world.compose(shift, new THREE.Quaternion().fromArray(turns, 4 * frame), new THREE.Vector3(1, 1, 1));
      if (parent >= 0) world.premultiply(this.joints[parent].world);
      place.setFromMatrixPosition(world);
      return world.clone().multiply(unbind).elements;
    });
    detail.fill(0);
    this.offsets.subarray(3 * this.points * frame, 3 * this.points * (frame + 1)).forEach((offset, at) => (detail[at] = 1e-4 * offset));
    this.shapes.forEach((shape, index) => {
      const mix = this.mixes[frame * this.shapes.length + index];
      for (let at = 0; at < detail.length; at++) detail[at] += mix * shape[at];
    });
    vertices.fill(0);
    for (let slot = 0; slot < bones.length; slot++) {
      const at = 3 * (slot >> 2);
      const skin = skins[bones[slot]];
      const x = rest[at] + detail[at];
      const y = rest[at + 1] + detail[at + 1];
      const z = rest[at + 2] + detail[at + 2];
      for (let axis = 0; axis < 3; axis++) {
        vertices[at + axis] += weights[slot] * (skin[axis] * x + skin[4 + axis] * y + skin[8 + axis] * z + skin[12 + axis]);
      }
    }
  }
}
