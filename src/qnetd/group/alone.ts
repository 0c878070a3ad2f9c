/** The check at the start of an arbitrator that has been in a group, and now has no `--etcd`. */
import { requireStore } from "../../pki/load.js";
import { errorMessage } from "../../pure/errors.js";
import type { QnetdSettings } from "../settings.js";
import { Dialler } from "./dial.js";
import { MemberIdentity } from "./identity.js";
import { readStoredGroup } from "./stored-group.js";

const FOR_GOOD = "If the group is gone for good, delete";

/** Throws if another member still runs. Returns what to warn of. */
export async function checkAlone(settings: QnetdSettings, storedPath: string): Promise<string> {
  let members: readonly string[];
  let identity: MemberIdentity;
  try {
    members = (await readStoredGroup(storedPath))?.members ?? [];
    identity = new MemberIdentity(await requireStore(settings.nssDbDir, "client"), settings);
  } catch (error) {
    // In an emergency, this must not be what keeps the last arbitrator from starting.
    return `Can't check that no member of this arbitrator's group runs. ${errorMessage(error)}`;
  }
  const answers = await Promise.all(
    members.map((address) =>
      new Dialler(address, () => identity).dial().then(
        ({ socket }) => (socket?.destroy(), [address]),
        () => [],
      ),
    ),
  );
  const running = answers.flat();
  if (running.length > 0) {
    throw new Error(
      `This arbitrator has no --etcd, but belongs to a group that is running at ${running.join(" and ")}. ` +
        "Two arbitrators could make both halves of a cluster quorate. Give it --etcd and --advertise " +
        `again, or stop the others first. If their clusters are not this one's, delete ${storedPath}.`,
    );
  }
  return (
    `This arbitrator belongs to a group (${members.join(", ")}), and runs alone. No other member answers, ` +
    `but one that is only cut off would be a second arbitrator, so keep them stopped. ${FOR_GOOD} ${storedPath}.`
  );
}
