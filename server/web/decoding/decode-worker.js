// Decodes any stream's frames, and remembers nothing. So several can share one stream.

import { answering } from "./calls.js";
import { decode } from "./decode.js";

onmessage = answering(decode);
