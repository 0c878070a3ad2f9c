import { vi } from "vitest";

export const LOOPBACK_HTTP = { host: "127.0.0.1", port: 0 };
export const PATIENTLY = { timeout: 45_000, interval: 200 };

export function fakeLog() {
  return { debug: vi.fn(), info: vi.fn(), notice: vi.fn(), warn: vi.fn(), error: vi.fn() };
}
