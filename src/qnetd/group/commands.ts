/** A member's local commands. What only the owner knows, a standby asks it. */
import type { Command, Commands } from "../../control/server.js";
import { versionedLine } from "../../observe/snapshot/snapshot.js";
import type { SnapshotSource } from "../status/source.js";
import { askOwner, offered } from "./forwarding.js";
import type { GroupMember } from "./member.js";

const OWNERS_COMMANDS = ["list", "invite", "clusters", "withdraw", "revoke", "dismiss"];
/** Status must come even while the owner is frozen. */
const SNAPSHOT_SILENCE_MS_MAX = 3000;

/** Also offers the owner's commands to the other members. */
export function memberCommands(
  own: Commands,
  member: GroupMember,
  snapshots: SnapshotSource,
): Commands {
  const noOwner = (): Error =>
    new Error(`No member of the group is deciding votes just now. ${member.whyNoOwner()}`);
  const isOwner = (): boolean => member.route !== undefined && member.route.link === undefined;
  async function* fromOwner(words: string[], silenceMsMax?: number): AsyncGenerator<string> {
    const link = member.route?.link;
    if (link === undefined) throw noOwner();
    yield* askOwner(link, words, silenceMsMax);
  }

  const owners = Object.entries(own).filter(([name]) => OWNERS_COMMANDS.includes(name));
  const ownerJson: Command = ({ cluster }) => snapshots.ownerJson(cluster);
  member.port.commands = offered({ ...Object.fromEntries(owners), snapshot: ownerJson }, () => {
    if (!isOwner()) throw new Error("The group's owner has just changed. Try again.");
  });

  const passedOn: Commands = Object.fromEntries(
    owners.map(([name, command]): [string, Command] => [
      name,
      (request, ...rest) =>
        isOwner() ? command(request, ...rest) : fromOwner([name, ...request.words]),
    ]),
  );
  return {
    ...own,
    ...passedOn,
    snapshot: ({ cluster, words }) =>
      isOwner()
        ? snapshots.json(cluster)
        : snapshots.standbyJson(
            cluster,
            fromOwner(["snapshot", ...words], SNAPSHOT_SILENCE_MS_MAX),
          ),
    dismiss: async (request, ...rest) =>
      (await member.forget(request.words[0] ?? ""))
        ? versionedLine({ isMember: true })
        : ((await passedOn.dismiss?.(request, ...rest)) ?? ""),
  };
}
