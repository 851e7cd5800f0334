package image

import (
	"cmp"
	"os"
	"slices"
	"strconv"
	"strings"

	"volur/internal/input"
)

// Account is a user of an image.
type Account struct {
	UID uint32
	GID uint32
	// Groups are the supplementary groups.
	Groups []uint32
	Home   string
}

// LookUpUser finds a user, such as the image's User, in the image's /etc/passwd and /etc/group. The form is
// USER[:GROUP], each a name or a number, and "" is root. As with Docker, a number needs no entry.
func (i Image) LookUpUser(user string) (Account, error) {
	root, err := os.OpenRoot(i.Root)
	if err != nil {
		return Account{}, err
	}
	defer root.Close()
	return lookUpUser(user, readTable(root, "etc/passwd"), readTable(root, "etc/group"))
}

// readTable returns the text of a file, or "" if the image has no such file. To open a FIFO would block for ever.
func readTable(root *os.Root, name string) string {
	name, err := resolve(root, name)
	if err != nil {
		return ""
	}
	if info, err := root.Lstat(name); err != nil || !info.Mode().IsRegular() || info.Size() > maxDocumentSize {
		return ""
	}
	text, _ := root.ReadFile(name)
	return string(text)
}

// The columns of /etc/passwd and /etc/group.
const (
	nameColumn    = 0
	idColumn      = 2
	groupColumn   = 3
	membersColumn = 3
	homeColumn    = 5
)

func lookUpUser(text, passwd, group string) (Account, error) {
	userName, groupName, _ := strings.Cut(text, ":")
	groups := parseTable(group, membersColumn+1)
	uid, user, found := findRow(parseTable(passwd, homeColumn+1), cmp.Or(userName, "0"))
	if !found {
		return Account{}, input.Errorf("the image's /etc/passwd has no user %q: add it, or use a number", userName)
	}
	account := Account{UID: uid, Home: "/"}
	if user != nil {
		account.GID, _ = parseID(user[groupColumn])
		account.Home = cmp.Or(user[homeColumn], "/")
	}

	if groupName != "" {
		account.GID, _, found = findRow(groups, groupName)
		if !found {
			return Account{}, input.Errorf("the image's /etc/group has no group %q: add it, or use a number", groupName)
		}
		return account, nil
	}
	for _, row := range groups {
		if user != nil && slices.Contains(strings.Split(row[membersColumn], ","), user[nameColumn]) {
			gid, _ := parseID(row[idColumn])
			account.Groups = append(account.Groups, gid)
		}
	}
	return account, nil
}

// parseTable returns the rows that have a number as their ID, and enough columns.
func parseTable(text string, columns int) [][]string {
	var rows [][]string
	for line := range strings.Lines(text) {
		row := strings.Split(strings.TrimSpace(line), ":")
		if len(row) < columns {
			continue
		}
		if _, ok := parseID(row[idColumn]); ok {
			rows = append(rows, row)
		}
	}
	return rows
}

// findRow returns the ID that a name or a number stands for, and its row if it has one.
func findRow(rows [][]string, key string) (id uint32, row []string, found bool) {
	number, isNumber := parseID(key)
	for _, row := range rows {
		id, _ := parseID(row[idColumn])
		if isNumber && id == number || !isNumber && row[nameColumn] == key {
			return id, row, true
		}
	}
	return number, nil, isNumber
}

func parseID(text string) (uint32, bool) {
	id, err := strconv.ParseUint(text, 10, 31)
	if err != nil {
		return 0, false
	}
	return uint32(id), true
}
