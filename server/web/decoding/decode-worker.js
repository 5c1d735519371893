// Decodes any stream's frames, and remembers nothing. So several can share one stream.
// This is a classic script, because the vendored loader is not a module.

importScripts("../vendor/openjpegwasm_decode.js");

const ready = Promise.all([
  import("./calls.js"),
  import("./decode.js"),
  import("./openjpeg.js").then(({ OpenJpeg }) => OpenJpeg.load(OpenJPEGWASM)),
]).then(([{ answering }, { decode }, library]) => answering((job) => decode(library, job)));

// The page would not hear of a rejection. It hears of an error, and replaces this worker.
onmessage = (event) => ready.then((handle) => handle(event), reportError);
