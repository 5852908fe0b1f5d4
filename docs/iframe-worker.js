// The site's search runs in a worker, which a browser refuses to a page that was opened as a file.
// There the worker's script runs in a hidden frame, whose messages are passed on both ways.
// Zensical would fetch such a stand-in from a network if no script had this file's name.

class FrameWorker extends EventTarget {
  constructor(url) {
    super();
    const frame = Object.assign(document.createElement("iframe"), { hidden: true });
    document.documentElement.append(frame);
    const inside = frame.contentWindow;
    // Each side changes what it gets, so a message is copied, as it would be for a worker.
    const message = (data) => new MessageEvent("message", { data: structuredClone(data) });
    inside.postMessage = (data) => {
      const event = message(data);
      this.dispatchEvent(event);
      this.onmessage?.(event);
    };
    const script = Object.assign(inside.document.createElement("script"), { src: url });
    const loaded = new Promise((resolve) => script.addEventListener("load", resolve));
    inside.document.head.append(script);
    this.postMessage = (data) => {
      const event = message(data);
      loaded.then(() => inside.dispatchEvent(event));
    };
    this.terminate = () => frame.remove();
  }
}

if (location.protocol === "file:") globalThis.Worker = FrameWorker;
