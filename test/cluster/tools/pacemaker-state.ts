/** A script that gives a lab host, whose folders for Pacemaker start empty, its configuration. */
export const pacemakerState = (cib: string) => `
cd /var/lib/pacemaker; mkdir -p cib pengine cores blackbox /var/log/pacemaker
cat >cib/cib.xml <<'END'
${cib}
END
chown -R hacluster:haclient /var/lib/pacemaker /var/log/pacemaker`;
