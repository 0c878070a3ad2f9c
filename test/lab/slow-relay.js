// Carries connections from one port of this host to another, and delays each direction.
import { connect, createServer } from "node:net";
import { argv, stdout } from "node:process";
import { setTimeout } from "node:timers";

const [port, targetPort, delayMs] = argv.slice(2).map(Number);

function forward(from, to) {
  from.on("data", (bytes) => setTimeout(() => to.write(bytes), delayMs));
  from.on("end", () => setTimeout(() => to.end(), delayMs));
  from.on("error", () => setTimeout(() => to.destroy(), delayMs));
}

const options = { noDelay: true, allowHalfOpen: true };
createServer(options, (near) => {
  const far = connect({ ...options, host: "127.0.0.1", port: targetPort });
  forward(near, far);
  forward(far, near);
}).listen(port, () => stdout.write("listening\n"));
