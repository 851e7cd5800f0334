package image

import (
	"bytes"
	"reflect"
	"testing"

	"volur/internal/input"
)

const (
	testPasswd = "root:x:0:0::/root:/bin/sh\n#comment\napp:x:7:8::/srv:/bin/sh\n"
	testGroup  = "root:x:0:\nstaff:x:8:\naudio:x:29:other,app\n"
)

func TestUsersAreFoundAsDockerFindsThem(t *testing.T) {
	for user, want := range map[string]Account{
		"":          {Home: "/root"},
		"app":       {UID: 7, GID: 8, Groups: []uint32{29}, Home: "/srv"},
		"7":         {UID: 7, GID: 8, Groups: []uint32{29}, Home: "/srv"},
		"app:audio": {UID: 7, GID: 29, Home: "/srv"},
		"1000":      {UID: 1000, Home: "/"},
		"1000:1001": {UID: 1000, GID: 1001, Home: "/"},
	} {
		if got, err := lookUpUser(user, testPasswd, testGroup); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%q gives %+v, %v", user, got, err)
		}
	}
	for _, user := range []string{"nobody", "app:none", "-1", "4294967296"} {
		if got, err := lookUpUser(user, testPasswd, testGroup); !input.IsBad(err) {
			t.Errorf("%q gives %+v, %v", user, got, err)
		}
	}
}

func TestUsersComeFromTheImageAndNotFromTheMachine(t *testing.T) {
	image := Image{Root: t.TempDir()}
	must(t, applyLayer(image.Root, bytes.NewReader(layerOf(t, "etc->/usr usr/passwd=root:x:5:6::/home:sh"))))
	if got, err := image.LookUpUser("root"); err != nil || got.UID != 5 {
		t.Errorf("got %+v, %v", got, err)
	}
}

func FuzzUser(f *testing.F) {
	f.Add("app:audio", testPasswd, testGroup)
	f.Fuzz(func(t *testing.T, user, passwd, group string) {
		if account, err := lookUpUser(user, passwd, group); err == nil && account.Home == "" {
			t.Errorf("%q has no home", user)
		}
	})
}
