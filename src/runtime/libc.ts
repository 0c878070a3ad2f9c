/** The two things that Node cannot make for itself: a real pipe, and a unix datagram. */

/** These are the same on x64 and arm64. */
const CLOSE_ON_EXEC = 0o2000000;
const AF_UNIX = 1;
const SOCK_DGRAM = 2;
const MSG_DONTWAIT = 0x40;

export interface Libc {
  /** What Node calls a pipe is a socket, which cannot be opened again as /dev/stderr. */
  pipe(): { readFd: number; writeFd: number };
  /** Never waits. An address is a path, or `@` and an abstract name. False if it was not sent. */
  sendDatagram(address: string, text: string): boolean;
}

let loading: Promise<Libc | undefined> | undefined;

/** Undefined outside Linux, and in the arbitrator's package, which has no koffi. */
export function loadLibc(): Promise<Libc | undefined> {
  return (loading ??= declare().catch(() => undefined));
}

async function declare(): Promise<Libc | undefined> {
  if (process.platform !== "linux") return undefined;
  const { default: koffi } = await import("koffi");
  const libc = koffi.load(null);
  const pipe2 = libc.func("int pipe2(void *fds, int flags)");
  const socket = libc.func("int socket(int domain, int type, int protocol)");
  const sendto = libc.func("long sendto(int, void *, size_t, int, void *, uint32_t)");
  let socketFd = -1;
  return {
    pipe() {
      const fds = new Int32Array(2);
      if (pipe2(fds, CLOSE_ON_EXEC) !== 0) throw new Error("too many files are open");
      const [readFd = -1, writeFd = -1] = fds;
      return { readFd, writeFd };
    },
    sendDatagram(address, text) {
      if (socketFd < 0) socketFd = socket(AF_UNIX, SOCK_DGRAM | CLOSE_ON_EXEC, 0) as number;
      const family = Buffer.from(Uint16Array.of(AF_UNIX).buffer);
      const to = Buffer.concat([family, Buffer.from(address.replace(/^@/, "\0"))]);
      const bytes = Buffer.from(text);
      return sendto(socketFd, bytes, bytes.length, MSG_DONTWAIT, to, to.length) === bytes.length;
    },
  };
}
