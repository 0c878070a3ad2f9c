import { hasSignedFor } from "../../pki/cluster-names.js";
import { Register } from "../core/register/register.js";
import { readRegister, registerPath } from "./register-file.js";

/** What `qnetd-certutil -s` says of a name that is not new. It signs all the same, as pcs needs. */
export async function signedBeforeWarning(
  storeDir: string,
  name: string,
): Promise<string | undefined> {
  const register = await readRegister(registerPath(storeDir)).catch(() => Register.EMPTY);
  const record = register.recordOf(name);
  if (record.revokedAtMs !== null) {
    return (
      `Warning: cluster "${name}" has been revoked before, so the arbitrator will refuse this ` +
      'certificate. Run "castvote invite NAME --existing" here, and the command that it prints on a node.'
    );
  }
  const isSigned = await hasSignedFor(storeDir, name);
  if (!isSigned && record.certificates.length === 0) return undefined;
  return (
    `Warning: a certificate for cluster "${name}" has been signed before. That is right for a ` +
    "renewal or a further node. If this is another cluster, give it another cluster_name: two " +
    "clusters with one name would take each other's vote."
  );
}
