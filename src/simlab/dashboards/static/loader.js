// anywidget takes one module. The others arrive as text, and are imported from blob URLs.
const IMPORT = /from "\.\/([\w-]+\.js)"/g;

function locate(name, sources, urls) {
  if (!urls.has(name)) {
    const text = sources[name].replace(IMPORT, (_, other) => `from "${locate(other, sources, urls)}"`);
    urls.set(name, URL.createObjectURL(new Blob([text], { type: "text/javascript" })));
  }
  return urls.get(name);
}

export default {
  async render({ model, el }) {
    const urls = new Map();
    const { mount } = await import(locate("mount.js", model.get("modules"), urls));
    urls.forEach((url) => URL.revokeObjectURL(url));
    return mount(model, el);
  },
};
