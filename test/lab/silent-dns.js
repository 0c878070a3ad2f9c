// A DNS server on a lab host's own loopback that prints a line for each query, and never answers.
import console from "node:console";
import { createSocket } from "node:dgram";

createSocket("udp4")
  .on("message", (query) => console.log(`query ${query.toString("latin1").replace(/\W/g, " ")}`))
  .bind(53, "127.0.0.1", () => console.log("listening"));
