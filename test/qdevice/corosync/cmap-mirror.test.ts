import { expect, test } from "vitest";
import {
  CmapMirror,
  RELOAD_KEY,
  RELOAD_STATUS_KEY,
} from "../../../src/qdevice/corosync/cmap-mirror.js";

const changes = (mirror: CmapMirror) => mirror.takeChanges().map((map) => Object.fromEntries(map));

test("a batch of direct changes gives one snapshot", () => {
  const mirror = new CmapMirror();
  mirror.apply("a", "1");
  mirror.apply("b", "2");
  mirror.apply("a", undefined);
  expect(changes(mirror)).toEqual([{ b: "2" }]);
  expect(changes(mirror)).toEqual([]);
});

test("a reload shows only once it has ended", () => {
  const mirror = new CmapMirror();
  mirror.apply(RELOAD_KEY, "1");
  mirror.apply("a", "1");
  expect(changes(mirror)).toEqual([]);
  mirror.apply(RELOAD_KEY, "0");
  expect(changes(mirror)).toEqual([{ a: "1" }]);
});

test("a reload that never ends does not hide the changes before it", () => {
  const mirror = new CmapMirror();
  mirror.apply("a", "1");
  mirror.apply(RELOAD_KEY, "1");
  mirror.apply("a", "2");
  expect(changes(mirror)).toEqual([{ a: "1" }]);
});

test("the keys that a refused reload deleted go only with the next good one", () => {
  const mirror = new CmapMirror();
  mirror.apply("quorum.device.timeout", "30000");
  mirror.takeBaseline();
  mirror.apply(RELOAD_KEY, "1");
  mirror.apply("quorum.device.timeout", undefined);
  mirror.apply(RELOAD_STATUS_KEY, "7");
  mirror.apply(RELOAD_KEY, "0");
  expect(changes(mirror)).toEqual([]);
  mirror.apply(RELOAD_KEY, "1");
  mirror.apply(RELOAD_STATUS_KEY, "1");
  mirror.apply(RELOAD_KEY, "0");
  expect(changes(mirror)).toEqual([{}]);
});
