/** Builds the image with buildah, and runs it in namespaces the way Docker or Podman would. */
import { execFile } from "node:child_process";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import type { Host, RunOptions } from "../lab/host.js";
import type { LabProcess } from "../lab/process.js";

export const ROOT = join(import.meta.dirname, "../..");
export const VOLUME = "/etc/corosync";

export async function run(program: string, ...args: string[]): Promise<string> {
  const options = { cwd: ROOT, maxBuffer: 64 * 1024 * 1024 };
  return (await promisify(execFile)(program, args, options)).stdout.trim();
}

// As in Debian's slim images, which are the default base.
const SLIM = `
  printf 'path-exclude /usr/share/%s/*\\n' doc info locale man >"$1/etc/dpkg/dpkg.cfg.d/slim"
  rm -rf "$1"/usr/share/{doc,info,locale,man}/* "$1"/var/{cache/apt,lib/apt/lists}/*`;

/** What npm uses on this machine, as the Containerfile's secrets. */
async function npmSecrets(scratch: string): Promise<string[]> {
  const setting = (name: string) => run("npm", "config", "get", name);
  const [registry, userconfig, cafile] = await Promise.all(
    ["registry", "userconfig", "cafile"].map(setting),
  );
  const npmrc = join(scratch, "npmrc");
  const own = existsSync(userconfig) ? readFileSync(userconfig, "utf8") : "";
  writeFileSync(npmrc, `${own}\nregistry=${registry}\n`, { mode: 0o600 });
  const ca = [cafile, process.env.NODE_EXTRA_CA_CERTS].find((file) => file && existsSync(file));
  return [`--secret=id=npmrc,src=${npmrc}`, ...(ca ? [`--secret=id=cafile,src=${ca}`] : [])];
}

export interface Image {
  /** Its files, unpacked. */
  root: string;
  /** The compressed layers, as a registry would hold them. */
  layers: string[];
  config: {
    User: string;
    Env: string[];
    Entrypoint: string[];
    Cmd: string[] | null;
    Volumes: Record<string, object>;
    Healthcheck: { Test: string[]; Timeout: number };
  };
}

/** Everything stays in `scratch`. BASE_FOLDER may name a Debian system to use as the base. */
export async function buildImage(scratch: string): Promise<Image> {
  const storage = [`--root=${scratch}/storage`, `--runroot=${scratch}/run`, "--storage-driver=vfs"];
  const buildah = (...args: string[]) => run("buildah", ...storage, ...args);

  const debian = process.env.BASE_FOLDER ?? join(scratch, "debian");
  if (!process.env.BASE_FOLDER) await run("debootstrap", "--variant=minbase", "bookworm", debian);
  const empty = await buildah("from", "scratch");
  const baseRoot = await buildah("mount", empty);
  await run("cp", "-a", `${debian}/.`, baseRoot);
  await run("bash", "-ec", SLIM, "bash", baseRoot);
  const path = "--env=PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";
  await buildah("config", path, "--cmd=bash", empty);
  await buildah("commit", "--rm", empty, "localhost/base");

  await buildah(
    ...["bud", "--isolation=chroot", "--format=docker", "--build-arg=BASE=localhost/base"],
    ...(await npmSecrets(scratch)),
    ...["--file=deploy/container/Containerfile", "--tag=castvote-qnetd", "."],
  );

  const pushed = join(scratch, "pushed");
  await buildah("push", "--disable-compression=false", "castvote-qnetd", `oci:${pushed}`);
  const blob = ({ digest }) => join(pushed, "blobs", ...digest.split(":"));
  const readJson = (file: string) => JSON.parse(readFileSync(file, "utf8"));
  const manifest = readJson(blob(readJson(join(pushed, "index.json")).manifests[0]));
  return {
    root: await buildah("mount", await buildah("from", "--pull-never", "castvote-qnetd")),
    layers: manifest.layers.map(blob),
    config: JSON.parse(await buildah("inspect", "--type=image", "castvote-qnetd")).Docker.config,
  };
}

/** Docker and Podman give a new named volume the files, owner and mode of its place in the image. */
export async function makeNamedVolume(image: Image, folder: string): Promise<string> {
  await run("cp", "-aT", image.root + VOLUME, folder);
  return folder;
}

export interface Settings {
  volume: string;
  /** UID:GID, in place of the image's. */
  user?: string;
  /** Each is PATH:OPTIONS. With this, even if empty, the rest of the root is read-only. */
  tmpfs?: string[];
  /** The program and its arguments. */
  command: string[];
}

// Runs as PID 1 of new namespaces. Writes to the root go to memory, and end with the container.
const START = `
  image=$1 volume=$2 access=$3 tmpfs=$4; shift 4
  top=$(mktemp -d /run/container.XXXXXX); root=$top/root
  mount -n -t tmpfs container $top; mkdir $top/upper $top/work $root
  mount -n -t overlay -o "lowerdir=$image,upperdir=$top/upper,workdir=$top/work" container $root
  mount -n -t proc proc $root/proc
  mount -n -t tmpfs -o mode=755 dev $root/dev
  cp -a /dev/null /dev/zero /dev/random /dev/urandom $root/dev
  mount -n --bind "$volume" $root${VOLUME}
  for entry in $tmpfs; do mount -n -t tmpfs -o "noexec,\${entry#*:}" tmpfs "$root\${entry%%:*}"; done
  mount -n -o remount,bind,$access $root
  exec chroot $root "$@"`;

/** No capabilities, no way to gain any, and only the image's environment. */
function confined({ config }: Image, user = config.User): string[] {
  const [uid, gid] = user.split(":");
  const rights = ["--clear-groups", "--bounding-set=-all", "--inh-caps=-all", "--no-new-privs"];
  return ["setpriv", `--reuid=${uid}`, `--regid=${gid}`, ...rights, "env", "-i", ...config.Env];
}

function commandLine(image: Image, { volume, user, tmpfs, command }: Settings): string[] {
  return [
    ...["unshare", "--mount", "--pid", "--ipc", "--fork", "--kill-child", "sh", "-ec", START, "sh"],
    ...[image.root, volume, tmpfs ? "ro" : "rw", tmpfs?.join(" ") ?? ""],
    ...confined(image, user),
    ...command,
  ];
}

/** Like `docker run --rm`. */
export function runToEnd(host: Host, image: Image, settings: Settings, options?: RunOptions) {
  return host.tryRun(commandLine(image, settings), options);
}

/** A container on the network of a lab host, which runs one at a time. */
export class Container {
  private constructor(
    private readonly host: Host,
    private readonly image: Image,
    private readonly user: string | undefined,
    readonly process: LabProcess,
  ) {}

  static async start(host: Host, image: Image, settings: Settings): Promise<Container> {
    return new Container(
      host,
      image,
      settings.user,
      await host.spawn(commandLine(image, settings)),
    );
  }

  /** Like `docker exec`. */
  async exec(command: string[], options?: RunOptions) {
    const enter = ["nsenter", `--target=${await this.pid()}`, "--mount", "--pid", "--root", "--wd"];
    return this.host.tryRun([...enter, ...confined(this.image, this.user), ...command], options);
  }

  /** The status of the image's health check, which is 137 if it runs out of time. */
  async health(): Promise<number> {
    const { Test, Timeout } = this.image.config.Healthcheck;
    return (await this.exec(["sh", "-c", Test[1]], { timeoutMs: Timeout / 1e6 })).status;
  }

  /** To its PID 1. */
  async signal(name: NodeJS.Signals): Promise<void> {
    await this.host.run(["kill", "-s", name, await this.pid()]);
  }

  /** That of its PID 1, as the host sees it. */
  private async pid(): Promise<string> {
    if (!this.process.running) throw new Error(`The container has ended.\n${this.process.log}`);
    return (await this.host.run(["sh", "-c", 'pgrep -P "$(pgrep -nx unshare)"'])).trim();
  }
}
