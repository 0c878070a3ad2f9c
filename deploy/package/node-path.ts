/** Prints the folder of the Node that the packages bundle, so that the tests can run on it. */
import { join } from "node:path";
import { NATIVE_ARCHITECTURE } from "./packages.js";
import { nodeFolder } from "./runtime.js";

console.log(join(nodeFolder(NATIVE_ARCHITECTURE), "bin"));
