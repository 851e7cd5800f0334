package image

import (
	"archive/tar"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// A layer deletes a file of the layers below with a whiteout, and all that they have in a folder with an opaque marker.
// See layer.md in the OCI Image Format Specification.
const (
	whiteoutPrefix = ".wh."
	opaqueMarker   = ".wh..wh..opq"
)

// An unpacker applies one layer. Every change goes through root, which refuses to leave its folder.
type unpacker struct {
	root *os.Root
	// written has the paths that this layer has made, and the folders above them. Whiteouts spare these.
	written map[string]bool
	// folderTimes are set last, since each new file changes its folder's time.
	folderTimes map[string]time.Time
}

// applyLayer changes a folder as a layer says. The layer is a tar archive, and is not trusted.
func applyLayer(folder string, layer io.Reader) error {
	root, err := os.OpenRoot(folder)
	if err != nil {
		return err
	}
	defer root.Close()

	u := &unpacker{root: root, written: map[string]bool{}, folderTimes: map[string]time.Time{}}
	reader := tar.NewReader(layer)
	for {
		header, err := reader.Next()
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return brokenError("the layer is no tar archive: %v", err)
		}
		if err := u.apply(header, reader); err != nil {
			return blame(header.Name, err)
		}
	}
	for name, modified := range u.folderTimes {
		_ = root.Chtimes(name, modified, modified) // A later entry may have replaced the folder.
	}
	return nil
}

// blame says whether it is the machine's fault or the image's that an entry could not be unpacked.
func blame(entry string, err error) error {
	errno, _ := errors.AsType[unix.Errno](err)
	ofMachine := []unix.Errno{
		unix.ENOSPC, unix.EDQUOT, unix.EIO, unix.EROFS, unix.EMFILE, unix.ENOMEM, unix.ENOTSUP, unix.EPERM, unix.EACCES,
	}
	if slices.Contains(ofMachine, errno) {
		return fmt.Errorf("%q cannot be unpacked (%w): set %s to a folder on another disk", entry, errno, CacheVariable)
	}
	return brokenError("%q: %v", entry, err)
}

func (u *unpacker) apply(header *tar.Header, content io.Reader) error {
	if header.Typeflag == tar.TypeXGlobalHeader {
		return nil
	}
	name, err := u.locate(header.Name)
	if err != nil {
		return err
	}
	folder := path.Dir(name)
	if path.Base(name) == opaqueMarker {
		if err := u.makeFolders(folder); err != nil {
			return err
		}
		return u.removeLowerIn(folder)
	}
	if hidden, isWhiteout := strings.CutPrefix(path.Base(name), whiteoutPrefix); isWhiteout {
		if hidden == "" || hidden == "." || hidden == ".." {
			return errors.New("the whiteout names no file")
		}
		return u.removeLower(path.Join(folder, hidden))
	}

	if name == "." && header.Typeflag != tar.TypeDir {
		return errors.New("the root must be a folder")
	}
	if err := u.makeFolders(folder); err != nil {
		return err
	}
	u.written[name] = true
	return u.create(name, header, content)
}

// locate returns where an entry goes. It follows links in all of the name but its last element, which is replaced.
func (u *unpacker) locate(name string) (string, error) {
	name = path.Clean(strings.TrimLeft(name, "/"))
	if name == ".." || strings.HasPrefix(name, "../") {
		return "", errors.New("it points outside the image")
	}
	folder, err := resolve(u.root, path.Dir(name))
	return path.Join(folder, path.Base(name)), err
}

// makeFolders makes a folder and those above it, for which a layer need not have entries.
func (u *unpacker) makeFolders(folder string) error {
	if folder == "." {
		return nil
	}
	if u.written[folder] && u.isFolder(folder) {
		return nil
	}
	if err := u.makeFolders(path.Dir(folder)); err != nil {
		return err
	}
	u.written[folder] = true
	if u.isFolder(folder) {
		return nil
	}
	if err := u.root.Mkdir(folder, 0o755); err != nil {
		return err
	}
	return u.root.Chmod(folder, 0o755) // The user's umask must not shape the image.
}

func (u *unpacker) isFolder(name string) bool {
	info, err := u.root.Lstat(name)
	return err == nil && info.IsDir()
}

// removeLower removes what the layers below have at a path.
func (u *unpacker) removeLower(name string) error {
	if u.written[name] {
		return u.removeLowerIn(name)
	}
	if !u.isFolder(path.Dir(name)) {
		return nil
	}
	return u.root.RemoveAll(name)
}

func (u *unpacker) removeLowerIn(folder string) error {
	if !u.isFolder(folder) {
		return nil
	}
	file, err := u.root.Open(folder)
	if err != nil {
		return err
	}
	children, err := file.Readdirnames(0)
	if err := errors.Join(err, file.Close()); err != nil {
		return err
	}
	for _, child := range children {
		if err := u.removeLower(path.Join(folder, child)); err != nil {
			return err
		}
	}
	return nil
}

// create replaces what is at a path with an entry. Only a folder is merged with a folder.
func (u *unpacker) create(name string, header *tar.Header, content io.Reader) error {
	if header.Typeflag != tar.TypeDir || !u.isFolder(name) {
		if err := u.root.RemoveAll(name); err != nil {
			return err
		}
	}

	var err error
	switch header.Typeflag {
	case tar.TypeDir:
		u.folderTimes[name] = header.ModTime
		if !u.isFolder(name) {
			err = u.root.Mkdir(name, 0o700)
		}
	case tar.TypeReg, tar.TypeGNUSparse:
		err = u.writeFile(name, content)
	case tar.TypeSymlink:
		err = u.root.Symlink(header.Linkname, name)
	case tar.TypeFifo:
		err = u.inFolderOf(name, func(folder int, base string) error { return unix.Mkfifoat(folder, base, 0o600) })
	case tar.TypeLink:
		return u.link(name, header.Linkname)
	case tar.TypeChar, tar.TypeBlock:
		// A container gets its own /dev, and a device in the cache would open the machine's hardware.
		return nil
	default:
		return fmt.Errorf("its type %q is unknown", header.Typeflag)
	}
	if err != nil {
		return err
	}
	return u.setAttributes(name, header)
}

func (u *unpacker) writeFile(name string, content io.Reader) error {
	file, err := u.root.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = io.Copy(file, content)
	return errors.Join(err, file.Close())
}

// link makes a hard link, which shares the attributes of its target.
func (u *unpacker) link(name, target string) error {
	located, err := u.locate(target)
	if err != nil {
		return err
	}
	if info, err := u.root.Lstat(located); err != nil || info.IsDir() {
		return fmt.Errorf("it is a hard link to %q, which is no file of the image", target)
	}
	return u.root.Link(located, name)
}

// setAttributes sets the owner first, because a change of owner clears setuid bits and capabilities.
func (u *unpacker) setAttributes(name string, header *tar.Header) error {
	isRoot := os.Geteuid() == 0
	if isRoot {
		if err := u.root.Lchown(name, header.Uid, header.Gid); err != nil {
			return err
		}
	}
	if header.Typeflag != tar.TypeSymlink {
		mode := header.FileInfo().Mode() & (fs.ModePerm | fs.ModeSetuid | fs.ModeSetgid | fs.ModeSticky)
		if err := u.root.Chmod(name, mode); err != nil {
			return err
		}
	}
	// No other extended attribute is kept. Those of overlayfs would let an image steer the mount above it.
	capabilities := header.PAXRecords["SCHILY.xattr."+capabilityAttribute]
	if isRoot && capabilities != "" && header.Typeflag == tar.TypeReg {
		if err := u.setCapabilities(name, capabilities); err != nil {
			return err
		}
	}
	return u.inFolderOf(name, func(folder int, base string) error {
		modified := unix.NsecToTimespec(header.ModTime.UnixNano())
		return unix.UtimesNanoAt(folder, base, []unix.Timespec{modified, modified}, unix.AT_SYMLINK_NOFOLLOW)
	})
}

const capabilityAttribute = "security.capability"

func (u *unpacker) setCapabilities(name, capabilities string) error {
	file, err := u.root.Open(name)
	if err != nil {
		return err
	}
	defer file.Close()
	return unix.Fsetxattr(int(file.Fd()), capabilityAttribute, []byte(capabilities), 0)
}

// inFolderOf makes a system call that os.Root lacks. The call must not follow a link at base.
func (u *unpacker) inFolderOf(name string, call func(folder int, base string) error) error {
	folder, err := u.root.OpenFile(path.Dir(name), os.O_RDONLY|unix.O_DIRECTORY, 0)
	if err != nil {
		return err
	}
	defer folder.Close()
	return call(int(folder.Fd()), path.Base(name))
}
