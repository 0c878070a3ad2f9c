/** Debian's aiosmtpd, which puts each mail into a maildir. */

export const MAIL_PACKAGES = ["curl", "python3-aiosmtpd"];

export const mailServer = (address: string, maildir: string, ...flags: string[]) => [
  ...["/usr/bin/python3", "-m", "aiosmtpd", "--nosetuid", "--listen", address, ...flags],
  ...["--class", "aiosmtpd.handlers.Mailbox", maildir],
];

const READ_SCRIPT = `
import email, email.policy, glob, json, sys
mails = [email.message_from_binary_file(open(name, "rb"), policy=email.policy.default)
         for name in glob.glob(sys.argv[1] + "/new/*")]
print(json.dumps([{"headers": mail.items(), "text": mail.get_content()} for mail in mails]))`;

/** Prints what `mailsIn` takes. Python decodes the mails, as a mail reader would. */
export const mailReader = (maildir: string) => ["/usr/bin/python3", "-c", READ_SCRIPT, maildir];

export function mailsIn(output: string) {
  const mails: { headers: [string, string][]; text: string }[] = JSON.parse(output);
  return mails.map(({ headers, text }) => ({
    names: headers.map(([name]) => name),
    headers: Object.fromEntries(headers),
    text,
  }));
}
