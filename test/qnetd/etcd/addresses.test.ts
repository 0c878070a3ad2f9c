import { expect, onTestFinished, test, vi } from "vitest";
import { lookUp } from "../../../src/runtime/lookup.js";
import { Channel } from "../../../src/qnetd/etcd/channel.js";
import { refusalOf, serveHttp, WAIT_MS } from "./support.js";

vi.mock("../../../src/runtime/lookup.js");

const NOT_FOUND = Object.assign(new Error("the name does not resolve"), { code: "ENOTFOUND" });

test("a name that does not resolve is named", async () => {
  vi.mocked(lookUp).mockRejectedValue(NOT_FOUND);
  expect(await refusalOf({ urls: ["http://etcd.invalid:2379"] })).toMatch(
    /^unreachable: The name in .* does not resolve/,
  );
});

test("a name's addresses are tried in turn, and are kept while DNS fails or hangs", async () => {
  const url = await serveHttp((request, response) =>
    response.setHeader("Connection", "close").end(request.headers.host),
  );
  const channel = new Channel(url.replace("127.0.0.1", "etcd.invalid"), undefined);
  const now = performance.now.bind(performance);
  const clock = vi.spyOn(performance, "now");
  onTestFinished(() => (channel.close(), clock.mockRestore()));
  vi.mocked(lookUp)
    .mockReset()
    .mockResolvedValueOnce(["127.0.0.2", "127.0.0.1"])
    .mockRejectedValueOnce(NOT_FOUND)
    .mockReturnValue(new Promise(() => undefined));
  for (const minutes of [0, 0, 2, 4, 6]) {
    clock.mockImplementation(() => now() + minutes * 60_000);
    expect((await channel.send({ path: "/" }, performance.now() + WAIT_MS)).text).toMatch(
      /^etcd.invalid:/,
    );
  }
  expect(lookUp).toHaveBeenCalledTimes(3);
});
