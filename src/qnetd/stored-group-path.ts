import { dirname, join } from "node:path";
import { registerPath } from "./desk/register-file.js";

/** Beside the register, in the one folder of the store that the daemon may write to. */
export function storedGroupPath(storeDir: string): string {
  return join(dirname(registerPath(storeDir)), "group.json");
}
