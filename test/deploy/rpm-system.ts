/**
 * Turns a lab host's private Debian into a stand-in for an RPM distribution. rpm, dnf, zypper and
 * stock's programs are real. Stock's RPMs are made here, and act as the distributions' specs say.
 */

export type Distribution = keyof typeof HABITS;

const HABITS = {
  // The package owns the defaults file, and an upgrade restarts nothing.
  "Red Hat": {
    files: "%config(noreplace) /etc/sysconfig/%name",
    post: "true",
    postun: "true",
    install: "dnf --assumeyes --nogpgcheck install",
    goBack: "dnf --assumeyes downgrade",
    remove: "dnf --assumeyes remove",
    update: "dnf --assumeyes upgrade",
  },
  // A script makes the defaults file, and another deletes it, even in an upgrade.
  SUSE: {
    files: "%exclude /etc/sysconfig/%name",
    post: "[ -e /etc/sysconfig/%name ] || echo '# from the template' >/etc/sysconfig/%name",
    postun: `[ $1 = 0 ] || { systemctl daemon-reload; systemctl try-restart %name; }
      rm -f /etc/sysconfig/%name`,
    install: "zypper --non-interactive install --allow-unsigned-rpm",
    goBack: "zypper --non-interactive install --force",
    remove: "zypper --non-interactive remove",
    update: "zypper --non-interactive update",
  },
};

export const RPM_TOOLS = ["rpm", "dnf", "zypper", "createrepo-c"];

/** What the manual tells that distribution's users to type. */
export const commandsOf = (distribution: Distribution) => HABITS[distribution];

const header = (name: string, version: string) => `
Name: ${name}
Version: ${version}
Release: 1
Summary: A stand-in
License: none
Vendor: distribution
AutoReqProv: no`;

// The rest of the system. The libraries' names come from the real files, as a real RPM's would.
const BASE_SPEC = `${header("corosync", "3.1.7")}
Provides: /bin/sh /usr/bin/certutil /usr/sbin/useradd coreutils diffutils grep
Provides: %(cd /usr/lib/*-linux-gnu; ls $PWD/lib*.so.* |
  grep -E '/lib(c|gcc_s|stdc..|cmap|cpg|votequorum)[.]so' | /usr/lib/rpm/elfdeps --provides | xargs)
%description
%files`.replace("|\n", "|");

const stockSpec = (name: string, { files, post, postun }: (typeof HABITS)[Distribution]) => `
${header(name, "3.0.3")}
%description
%install
mkdir -p %buildroot/etc/sysconfig %buildroot/usr/lib/systemd/system %buildroot/etc/corosync/qnetd
cp --parents $(dpkg -L %name | grep bin/) %buildroot
cp /etc/default/%name %buildroot/etc/sysconfig
sed s,/etc/default,/etc/sysconfig, /lib/systemd/system/%name.service >%buildroot/usr/lib/systemd/system/%name.service
%post
${post}
%preun
[ $1 != 0 ] || systemctl disable --now %name
%postun
${postun}
%files
${files}
/usr/*bin/*
/usr/lib/systemd/system/*
${name === "corosync-qnetd" ? "%dir %config(noreplace) %attr(770, coroqnetd, coroqnetd) /etc/corosync/qnetd" : ""}`;

/** A script that leaves stock's RPM `name` installed in place of the debs, and in a repository. */
export function becomeRpmSystem(distribution: Distribution, name: string): string {
  const repository = "[stock]\nbaseurl=file:///run/repository\ngpgcheck=0\nenabled=1";
  return `mkdir -p /etc/sysconfig /etc/rpm /etc/yum.repos.d /etc/zypp/repos.d /etc/dnf/vars /run/repository
    printf '%%_dbpath /var/lib/rpm\\n%%_topdir /run/rpmbuild\\n%%_buildhost lab\\n' >/etc/rpm/macros
    echo 9 >/etc/dnf/vars/releasever
    echo '${repository}' | tee /etc/yum.repos.d/stock.repo >/etc/zypp/repos.d/stock.repo
    cat >/run/base.spec <<'END'\n${BASE_SPEC}\nEND
    cat >/run/stock.spec <<'END'\n${stockSpec(name, HABITS[distribution])}\nEND
    rpmbuild --quiet -bb --define '__os_install_post %nil' --define '_build_id_links none' /run/*.spec
    mv /run/rpmbuild/RPMS/*/* /run/repository
    createrepo_c --quiet /run/repository

    # Debian's purge deletes the arbitrator's store.
    cp -a /etc/corosync /run/corosync.kept
    dpkg --purge corosync-qnetd corosync-qdevice
    getent passwd coroqnetd || useradd --system --user-group coroqnetd
    cp -aT /run/corosync.kept /etc/corosync
    rpm --install /run/repository/*.rpm`;
}
