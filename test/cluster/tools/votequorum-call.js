// Registers or unregisters the quorum device, as another program on the node would.
import process from "node:process";
import koffi from "koffi";

const CS_OK = 1;
const library = koffi.load("libvotequorum.so.8");
const initialize = library.func("int votequorum_initialize(void *handle, void *callbacks)");
const call = library.func(`int votequorum_qdevice_${process.argv[2]}(uint64_t, const char *)`);

const handle = new BigUint64Array(1);
initialize(handle, null);
process.stdout.write("calling\n");
process.exitCode = call(handle[0], "Qdevice") === CS_OK ? 0 : 1;
