import type { TypeObject } from "koffi";
import { RUNNING_CONSENSUS_KEY, RUNNING_TOKEN_KEY } from "../../corosync-conf/rules/ring-timing.js";
import { CmapMirror, RELOAD_KEY, RELOAD_STATUS_KEY } from "./cmap-mirror.js";
import { ServiceConnection, declareService, type ServiceFunctions } from "./native-connection.js";
import { CS, explain } from "./native-errors.js";
import type { Libraries, NativeFunction } from "./native-library.js";

const PREFIXES = [
  RELOAD_KEY,
  RELOAD_STATUS_KEY,
  "totem.",
  "nodelist.",
  "quorum.",
  "logging.",
  RUNNING_TOKEN_KEY,
  RUNNING_CONSENSUS_KEY,
];
const KEY_BYTES_MAX = 256;
const TRACK = { delete: 1, modify: 2, add: 4, prefix: 8 } as const;
const TRACK_ALL = TRACK.delete | TRACK.modify | TRACK.add | TRACK.prefix;
const STRING_TYPE = 11;
/** In the order of `cmap_value_types_t`, which counts from 1. */
const NUMBER_TYPES = [
  Int8Array,
  Uint8Array,
  Int16Array,
  Uint16Array,
  Int32Array,
  Uint32Array,
  BigInt64Array,
  BigUint64Array,
  Float32Array,
  Float64Array,
];

interface NotifyValue {
  readonly type: number;
  readonly length: number | bigint;
  readonly data: bigint | null;
}

export interface CmapApi
  extends
    ServiceFunctions,
    Readonly<
      Record<"get" | "iterInit" | "iterNext" | "iterFinalize" | "trackAdd", NativeFunction>
    > {
  readonly onChange: TypeObject;
}

export function declareCmap({ koffi, cmap }: Libraries): CmapApi {
  const value = koffi.struct({ type: "int", length: "size_t", data: "void *" });
  return {
    ...declareService(cmap, "cmap"),
    initialize: cmap.func("int cmap_initialize(void *handle)"),
    get: cmap.func(
      "int cmap_get(uint64_t handle, const char *key, void *value, _Inout_ size_t *length, _Out_ int *type)",
    ),
    iterInit: cmap.func("int cmap_iter_init(uint64_t handle, const char *prefix, void *iterator)"),
    iterNext: cmap.func(
      "int cmap_iter_next(uint64_t handle, uint64_t iterator, void *key, _Out_ size_t *length, _Out_ int *type)",
    ),
    iterFinalize: cmap.func("int cmap_iter_finalize(uint64_t handle, uint64_t iterator)"),
    trackAdd: cmap.func(
      "int cmap_track_add(uint64_t handle, const char *key, int32_t events, void *notify, void *data, void *track)",
    ),
    onChange: koffi.pointer(
      koffi.proto("void", [
        "uint64_t",
        "uint64_t",
        "int32_t",
        "const char *",
        value,
        value,
        "void *",
      ]),
    ),
  };
}

/** Reads cmap once and then only listens, because its requests block in a membership change. */
export class CmapClient {
  readonly connection: ServiceConnection;
  readonly mirror = new CmapMirror();
  notificationCount = 0;

  constructor(
    private readonly libraries: Libraries,
    private readonly api: CmapApi,
    tryAgainMax: number,
  ) {
    this.connection = new ServiceConnection(libraries, api, tryAgainMax);
  }

  async open(): Promise<void> {
    const { api, connection } = this;
    await connection.open();
    const onChange = connection.callback(
      api.onChange,
      (_handle: unknown, _track: unknown, event: number, key: string, value: NotifyValue) => {
        this.notificationCount++;
        this.mirror.apply(key, event === TRACK.delete ? undefined : this.notifiedText(value));
      },
    );
    // Tracking comes first, so whatever changes under the read is put right by a notification.
    for (const prefix of PREFIXES) {
      const track = new BigUint64Array(1);
      await connection.demand(api.trackAdd, [prefix, TRACK_ALL, onChange, null, track]);
    }
    for (const prefix of PREFIXES) await this.readPrefix(prefix);
  }

  private async readPrefix(prefix: string): Promise<void> {
    const { api, connection } = this;
    const iterator = new BigUint64Array(1);
    await connection.demand(api.iterInit, [prefix, iterator]);
    const key = new Uint8Array(KEY_BYTES_MAX);
    for (;;) {
      const length = [0];
      const result = await connection.request(api.iterNext, iterator[0], key, length, [0]);
      if (result === CS.ERR_NO_SECTIONS) break;
      if (result !== CS.OK) throw new Error(explain(api.iterNext.info.name, result));
      await this.readKey(stringText(key), Number(length[0]));
    }
    await connection.demand(api.iterFinalize, [iterator[0]]);
  }

  private async readKey(key: string, lengthBytes: number): Promise<void> {
    const bytes = new Uint8Array(lengthBytes);
    const length = [lengthBytes];
    const type: [number] = [0];
    const result = await this.connection.request(this.api.get, key, bytes, length, type);
    // The key has gone or grown since it was listed.
    if (result === CS.ERR_NOT_EXIST || result === CS.ERR_INVALID_PARAM) return;
    if (result !== CS.OK) throw new Error(explain(this.api.get.info.name, result));
    this.mirror.apply(key, valueText(type[0], bytes.subarray(0, Number(length[0]))));
  }

  private notifiedText({ type, length, data }: NotifyValue): string {
    if (Number(length) === 0) return "";
    const bytes = this.libraries.koffi.decode(data, "uint8_t", Number(length)) as Uint8Array;
    return valueText(type, bytes);
  }
}

function valueText(type: number, bytes: Uint8Array): string {
  if (type === STRING_TYPE) return stringText(bytes);
  const NumberArray = NUMBER_TYPES[type - 1];
  if (NumberArray?.BYTES_PER_ELEMENT !== bytes.length) return Buffer.from(bytes).toString("hex");
  return String(new NumberArray(Uint8Array.from(bytes).buffer)[0]);
}

function stringText(bytes: Uint8Array): string {
  const end = bytes.indexOf(0);
  return Buffer.from(end === -1 ? bytes : bytes.subarray(0, end)).toString();
}
