// What `import … from "netrex"` gives. This folder is JavaScript, checked against mod.d.ts, because
// neither Node nor Deno runs TypeScript from node_modules, and an install from git builds nothing.
export { check } from "./check.js";
export { forward } from "./forward.js";
export { NetrexError } from "./program.js";
