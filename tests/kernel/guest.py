"""Run the tests of this folder in a guest that has Debian's kernel and no network card.

The guest sees this machine's files read-only, beneath an overlay in its own memory. It boots into
systemd, which starts the stock Open vSwitch service and then pytest. Arguments go to pytest.
"""

import platform
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[2]
CACHE = ROOT / ".kernel_cache"
MARK = "ryu_sol.guest"
"""On the guest's kernel command line. Without it, the tests refuse to run."""
BOOT_MODULES = ("virtio_pci", "9pnet_virtio", "9p", "overlay")
TIME_LIMIT = 3600

INIT = """#!/busybox sh
set -e
/busybox mkdir -p /bin /host /memory /new
/busybox --install -s /bin
for module in /modules/*; do insmod "$module"; done
shared=trans=virtio,version=9p2000.L,msize=512000
mount -t 9p -o "ro,cache=loose,$shared" host /host
mount -t tmpfs memory /memory
mkdir /memory/upper /memory/work
mount -t overlay -o lowerdir=/host,upperdir=/memory/upper,workdir=/memory/work root /new
mkdir -p /new/results /new/usr/lib/modules
mount -t 9p -o "$shared" results /new/results
mount --bind /host{modules} /new/usr/lib/modules
# None of this machine's own services, mounts or switches may come along.
for folder in etc/systemd/system etc/openvswitch var/lib/openvswitch; do
  mount -t tmpfs empty "/new/$folder"
done
rm -f /new/etc/fstab /new/.dockerenv
cp /units/* /new/etc/systemd/system
exec switch_root /new /lib/systemd/systemd
"""
TESTS_UNIT = """[Unit]
Wants=openvswitch-switch.service systemd-journald.service
After=openvswitch-switch.service
SuccessAction=poweroff-immediate
FailureAction=poweroff-immediate

[Service]
Type=oneshot
WorkingDirectory={root}
ExecStart=/bin/sh /results/run
StandardOutput=tty
TTYPath=/dev/ttyS0
"""
MASKED_UNITS = ("ldconfig", "systemd-udev-trigger", "systemd-tmpfiles-setup", "systemd-firstboot")
"""These would only slow the boot down, or clear files that the tests need."""


def output(*argv, **options):
    return subprocess.run(argv, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


def unpacked_kernel():
    """Return the kernel's version. Its package is unpacked into the cache, never installed."""
    if not (CACHE / "complete").exists():
        shutil.rmtree(CACHE, ignore_errors=True)
        CACHE.mkdir()
        output("apt-get", "update", "-qq")
        newest = output("apt-cache", "depends", "linux-image-amd64")
        if not (package := re.search(r"Depends: (linux-image-\S+)", newest)):
            sys.exit("The guest needs Debian's linux-image-amd64, which apt does not offer here.")
        sandbox = "-oAPT::Sandbox::User=root"
        output("apt-get", "download", "-qq", sandbox, package[1], "busybox-static", cwd=CACHE)
        for archive in CACHE.glob("*.deb"):
            output("dpkg", "-x", archive, CACHE)
            archive.unlink()
        if not (CACHE / "lib").exists():
            (CACHE / "lib").symlink_to("usr/lib")
        output("depmod", "-b", CACHE, next((CACHE / "lib/modules").iterdir()).name)
        (CACHE / "complete").touch()
    return next((CACHE / "lib/modules").iterdir()).name


def make_initramfs(version, folder):
    tree = folder / "initramfs"
    for name in ("modules", "units"):
        (tree / name).mkdir(parents=True)
    loads = output("modprobe", "-d", CACHE, "-S", version, "--show-depends", "-a", *BOOT_MODULES)
    for order, module in enumerate(dict.fromkeys(re.findall(r"insmod (\S+)", loads))):
        shutil.copy(module, tree / "modules" / f"{order:02}-{Path(module).name}")
    shutil.copy(next(CACHE.glob("**/bin/busybox")), tree)
    (tree / "init").write_text(INIT.format(modules=shlex.quote(str(CACHE / "lib/modules"))))
    (tree / "init").chmod(0o755)
    (tree / "units/tests.service").write_text(TESTS_UNIT.format(root=ROOT))
    names = "\n".join(str(path.relative_to(tree)) for path in tree.rglob("*"))
    output("cpio", "--quiet", "-o", "-H", "newc", "-O", folder / "initrd", input=names, cwd=tree)
    return folder / "initrd"


def boot(version, results):
    masks = " ".join(f"systemd.mask={unit}.service" for unit in MASKED_UNITS)
    quiet = "quiet loglevel=1 systemd.show_status=false"
    options = f"console=ttyS0 panic=-1 mitigations=off {quiet} systemd.unit=tests.service {masks}"
    share = "local,security_model=none,multidevs=remap"
    qemu = "qemu-system-x86_64 -accel tcg -smp 2 -m 4G -nic none -no-reboot -display none"
    argv = [
        *qemu.split(),
        *("-cpu", "Nehalem"),  # the oldest that numpy's wheels run on
        *("-serial", "stdio", "-monitor", "none"),
        *("-kernel", CACHE / f"boot/vmlinuz-{version}"),
        *("-initrd", make_initramfs(version, results)),
        *("-append", f"{options} {MARK}"),
        *("-virtfs", f"{share},path=/,mount_tag=host,readonly=on"),
        *("-virtfs", f"{share},path={results},mount_tag=results"),
    ]
    subprocess.run(argv, check=True, stdin=subprocess.DEVNULL, timeout=TIME_LIMIT)


def main(arguments):
    if platform.machine() != "x86_64":
        sys.exit("The guest runs this machine's programs, and is built only for x86_64.")
    version = unpacked_kernel()
    # Compiling in the guest would take minutes.
    output(sys.executable, "-m", "compileall", "-q", ROOT / "ryu_sol")
    pytest = [sys.executable, "-m", "pytest", "-v", "-s", "--color=no", "-o", "timeout=900"]
    pytest += ["--confcutdir=tests/kernel", "--disable-plugin-autoload", "-p", "pytest_timeout"]
    with tempfile.TemporaryDirectory() as folder:
        results = Path(folder)
        command = shlex.join([*pytest, "tests/kernel", *arguments])
        (results / "run").write_text(f"{command}\necho $? > /results/status\n")
        boot(version, results)
        if not (results / "status").exists():
            sys.exit("The guest ended before its tests did.")
        return int((results / "status").read_text())


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
