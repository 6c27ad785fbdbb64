// anywidget loads one module. The others arrive as text, by their paths in this folder, and are imported from blob URLs.
const RELATIVE_IMPORT = /\b(from|import)\s*(["'])(\.\.?\/[\w./-]+\.js)\2/g;

// Returns the blob URL of a module. `urls` collects it and those of the modules that it imports.
export function locate(path, sources, urls) {
  if (!urls.has(path)) {
    const text = sources[path].replace(RELATIVE_IMPORT, (_match, keyword, _quote, relative) => {
      const imported = new URL(relative, `file:///${path}`).pathname.slice(1);
      return `${keyword} "${locate(imported, sources, urls)}"`;
    });
    urls.set(path, URL.createObjectURL(new Blob([text], { type: "text/javascript" })));
  }
  return urls.get(path);
}

export default {
  async render({ model, el }) {
    const urls = new Map();
    const { mount } = await import(locate("mount.js", model.get("modules"), urls));
    for (const url of urls.values()) URL.revokeObjectURL(url);
    return mount(model, el);
  },
};
