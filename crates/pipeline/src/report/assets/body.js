// The take's body.glb. It is posed on the CPU, since the points and the heat map need its vertices too.

// How a point was found in a frame.
const MEASURED = 0;
const OUTLIER = 2;
// The offsets of points are stored in tenths of a millimetre.
const METRES_PER_OFFSET_UNIT = 1e-4;

function decodeBase64(text) {
  const binary = atob(text);
  const bytes = new Uint8Array(binary.length);
  for (let index = 0; index < bytes.length; index++) bytes[index] = binary.charCodeAt(index);
  return bytes;
}

// A binary glTF file as embercap writes it: a header of 12 bytes, then a JSON and a binary chunk, with 8 bytes before each.
class GlbFile {
  constructor(buffer) {
    const jsonLength = new DataView(buffer).getUint32(12, true);
    this.buffer = buffer;
    this.json = JSON.parse(new TextDecoder().decode(new Uint8Array(buffer, 20, jsonLength)));
    this.binaryStart = 28 + jsonLength;
  }

  // Returns the numbers of an accessor.
  array(index) {
    const accessor = this.json.accessors[index];
    const view = this.json.bufferViews[accessor.bufferView];
    const ArrayType = { 5123: Uint16Array, 5125: Uint32Array, 5126: Float32Array }[accessor.componentType];
    return new ArrayType(this.buffer, this.binaryStart + view.byteOffset, view.byteLength / ArrayType.BYTES_PER_ELEMENT);
  }

  // Returns the keyframes of each channel that animates a property, such as "rotation".
  tracks(property) {
    const { channels, samplers } = this.json.animations[0];
    return channels
      .filter((channel) => channel.target.path === property)
      .map((channel) => this.array(samplers[channel.sampler].output));
  }

  joints() {
    const { nodes, skins } = this.json;
    const inverseBindMatrices = this.array(skins[0].inverseBindMatrices);
    return this.tracks("rotation").map((rotations, index) => ({
      rotations,
      parent: nodes.findIndex((node) => node.children?.includes(index)),
      offset: new THREE.Vector3(...nodes[index].translation),
      jointFromRest: new THREE.Matrix4().fromArray(inverseBindMatrices, 16 * index),
      worldFromJoint: new THREE.Matrix4(),
      position: new THREE.Vector3(),
    }));
  }
}

class Body {
  constructor({ glb, sources, offsets, points, emptyFrames }) {
    const file = new GlbFile(decodeBase64(glb).buffer);
    const { attributes, indices, targets = [] } = file.json.meshes[0].primitives[0];
    this.restVertices = file.array(attributes.POSITION);
    this.skinJoints = file.array(attributes.JOINTS_0);
    this.skinWeights = file.array(attributes.WEIGHTS_0);
    this.colours = "COLOR_0" in attributes ? file.array(attributes.COLOR_0) : null;
    this.triangles = file.array(indices);
    this.morphTargets = targets.map((target) => file.array(target.POSITION));
    this.morphWeights = file.tracks("weights")[0];
    this.rootPositions = file.tracks("translation")[0];
    this.frameCount = this.rootPositions.length / 3;
    this.joints = file.joints();

    this.pointCount = points;
    this.emptyFrames = new Set(emptyFrames);
    this.packedSources = decodeBase64(sources);
    this.pointOffsets = new Int16Array(decodeBase64(offsets).buffer);

    // These belong to the frame that was posed last.
    this.detail = new Float32Array(this.restVertices.length);
    this.vertices = new Float32Array(this.restVertices.length);
  }

  // Returns 0 if a point is measured in the posed frame, 1 if it is filled, and 2 if it is an outlier.
  source(point) {
    const bytesPerFrame = Math.ceil(this.pointCount / 4);
    const byte = this.packedSources[this.frame * bytesPerFrame + (point >> 2)];
    return (byte >> (2 * (point & 3))) & 3;
  }

  pose(frame) {
    this.frame = frame;
    this.poseJoints();
    this.computeDetail();
    this.skinVertices();
  }

  poseJoints() {
    const rootPosition = new THREE.Vector3().fromArray(this.rootPositions, 3 * this.frame);
    const unitScale = new THREE.Vector3(1, 1, 1);
    for (const { rotations, parent, offset, worldFromJoint, position } of this.joints) {
      const rotation = new THREE.Quaternion().fromArray(rotations, 4 * this.frame);
      worldFromJoint.compose(parent < 0 ? rootPosition : offset, rotation, unitScale);
      if (parent >= 0) worldFromJoint.premultiply(this.joints[parent].worldFromJoint);
      position.setFromMatrixPosition(worldFromJoint);
    }
  }

  // Sums the displacements of the vertices in the rest pose.
  computeDetail() {
    const { detail, frame, morphTargets } = this;
    detail.fill(0);

    const valuesPerFrame = 3 * this.pointCount;
    const offsets = this.pointOffsets.subarray(valuesPerFrame * frame, valuesPerFrame * (frame + 1));
    for (let i = 0; i < offsets.length; i++) detail[i] = METRES_PER_OFFSET_UNIT * offsets[i];

    for (const [index, target] of morphTargets.entries()) {
      const weight = this.morphWeights[frame * morphTargets.length + index];
      for (let i = 0; i < detail.length; i++) detail[i] += weight * target[i];
    }
  }

  // Linear blend skinning, with four influences on each vertex.
  skinVertices() {
    const { restVertices, detail, vertices, skinJoints, skinWeights } = this;
    const matrices = this.joints.map((joint) => joint.worldFromJoint.clone().multiply(joint.jointFromRest).elements);
    vertices.fill(0);
    for (let influence = 0; influence < skinJoints.length; influence++) {
      const start = 3 * (influence >> 2);
      const matrix = matrices[skinJoints[influence]];
      const x = restVertices[start] + detail[start];
      const y = restVertices[start + 1] + detail[start + 1];
      const z = restVertices[start + 2] + detail[start + 2];
      for (let axis = 0; axis < 3; axis++) {
        const posed = matrix[axis] * x + matrix[4 + axis] * y + matrix[8 + axis] * z + matrix[12 + axis];
        vertices[start + axis] += skinWeights[influence] * posed;
      }
    }
  }
}
