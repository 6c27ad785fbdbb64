// The page's connection to its process (page.py), with the members that a dashboard uses of a widget's model.
function decode(frame) {
  const start = 4 + new DataView(frame).getUint32(0, true);
  const text = new TextDecoder().decode(new Uint8Array(frame, 4, start - 4));
  return JSON.parse(text, (_, value) => (value?.$bytes ? new DataView(frame, start + value.$bytes[0], value.$bytes[1]) : value));
}

export class Connection {
  #parts = { dashboard: "explorer" };
  #listeners = new Map();
  #socket;

  // It emits the events of a model, an event for each other key of a message, and "close".
  constructor(link) {
    this.#socket = new WebSocket(`${location.origin.replace("http", "ws")}${location.pathname}/socket`);
    this.#socket.binaryType = "arraybuffer";
    this.#socket.onopen = () => this.send({ link });
    this.#socket.onmessage = ({ data }) => this.#receive(decode(data));
    this.#socket.onclose = ({ reason }) => this.#emit("close", reason);
  }

  get(name) {
    return this.#parts[name];
  }

  on(event, listener) {
    this.#listeners.set(event, (this.#listeners.get(event) ?? new Set()).add(listener));
  }

  off(event, listener) {
    this.#listeners.get(event).delete(listener);
  }

  send(message) {
    this.#socket.send(JSON.stringify(message));
  }

  #emit(event, ...values) {
    for (const listener of this.#listeners.get(event) ?? []) listener(...values);
  }

  #receive({ parts = {}, saved, content, ...others }) {
    Object.assign(this.#parts, parts);
    for (const name of Object.keys(parts)) this.#emit(`change:${name}`);
    if (saved) this.#emit("msg:custom", saved, content);
    for (const [event, value] of Object.entries(others)) this.#emit(event, value);
  }
}
