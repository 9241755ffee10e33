// Node-RED without its editor or any web server. The flow's function node calls `read`.
const fs = require("node:fs");
const path = require("node:path");
const { InferenceSession, Tensor } = require("onnxruntime-node");

const folder = process.env.MODEL;
const manifest = JSON.parse(fs.readFileSync(path.join(folder, "manifest.json")));
const width = manifest.channels.length;
const open = (name) =>
  InferenceSession.create(path.join(folder, name), { intraOpNumThreads: 1, interOpNumThreads: 1 });
const graphs = Promise.all([open("encoder.onnx"), open("tracker.onnx")]);
const floats = (values, ...shape) => new Tensor("float32", values, [1, ...shape]);
const units = new Map();

function fresh(sample, tracker) {
  const size = tracker.inputMetadata.find(({ name }) => name === "state").shape[1];
  const window = Float32Array.from({ length: manifest.window * width }, (_, at) => sample[at % width]);
  return { window, state: floats(new Float32Array(size), size), age: 0 };
}

// The same work as script.py.
async function read(name, fields) {
  const [encoder, tracker] = await graphs;
  const sample = Float32Array.from(manifest.channels, (channel) => fields[channel]);
  if (!units.has(name) || fields.time === 1) units.set(name, fresh(sample, tracker));
  const unit = units.get(name);
  unit.window.copyWithin(0, width).set(sample, unit.window.length - width);
  const { mode, ...compass } = await encoder.run({ window: floats(unit.window, manifest.window, width) });
  const outputs = await tracker.run({
    ...compass,
    sample: floats(sample, width),
    age: floats(Float32Array.of(++unit.age)),
    mid_life: floats(Float32Array.of(0)),
    state: unit.state,
  });
  unit.state = outputs[tracker.outputNames.at(-1)];
  const [progress, remaining, low, high] = outputs.estimates.data;
  return {
    unit: name,
    time: fields.time,
    theta: compass.theta.data[0],
    radius: compass.radius.data[0],
    mode: Number(mode.data[0]),
    progress,
    remaining: remaining * manifest.horizon,
    remaining_low: low * manifest.horizon,
    remaining_high: high * manifest.horizon,
    model: manifest.id,
  };
}

module.exports = {
  flowFile: path.join(__dirname, "flows.json"),
  readOnly: true,
  credentialSecret: false,
  httpAdminRoot: false,
  httpNodeRoot: false,
  telemetry: { enabled: false, updateNotification: false },
  functionGlobalContext: { read },
};
