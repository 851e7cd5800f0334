package image

import (
	"encoding/base64"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-containerregistry/pkg/name"

	"volur/testbed/image/imagetest"
)

func TestARegistryGetsTheUsersLogin(t *testing.T) {
	open := imagetest.NewRegistry(t)
	imageSaying(t, "hello").Push(t, open.Listener.Addr().String()+"/team/app")
	guarded := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if user, password, _ := r.BasicAuth(); user != "me" || password != "right" {
			w.Header().Set("WWW-Authenticate", `Basic realm="test"`)
			w.WriteHeader(http.StatusUnauthorized)
			return
		}
		open.Config.Handler.ServeHTTP(w, r)
	}))
	defer guarded.Close()
	host := guarded.Listener.Addr().String()
	reference := host + "/team/app"

	home := t.TempDir()
	t.Setenv("HOME", home)
	t.Setenv("PATH", home)
	helper := `#!/bin/sh
read server
[ "$1 $server" = "get ` + host + `" ] && echo '{"Username": "me", "Secret": "right"}'`
	must(t, os.WriteFile(filepath.Join(home, "docker-credential-test"), []byte(helper), 0o700))
	fill := strings.NewReplacer("HOST", host,
		"RIGHT", `{"auth": "`+base64.StdEncoding.EncodeToString([]byte("me:right"))+`"}`,
		"WRONG", `{"auth": "`+base64.StdEncoding.EncodeToString([]byte("me:wrong"))+`"}`)

	const docker, podman = ".docker/config.json", ".config/containers/auth.json"
	for _, c := range []struct{ file, text, refusal string }{
		{docker, `{"auths": {"HOST": RIGHT}}`, ""},
		{docker, `{"auths": {"https://HOST/v1/": RIGHT}}`, ""},
		{docker, `{"auths": {"HOST": {}}, "credsStore": "test"}`, ""},
		{docker, `{"credHelpers": {"HOST": "test"}, "credsStore": "missing"}`, ""},
		{podman, `{"auths": {"HOST": WRONG, "HOST/team": RIGHT}}`, ""},
		{podman, `{"auths": {"HOST/other": RIGHT, "localhost:1": RIGHT}}`, "wants a login"},
		{docker, `{"credsStore": "missing"}`, "wants a login"},
		{docker, `{"auths": {"HOST": WRONG}}`, "refuses the login from " + filepath.Join(home, docker)},
		{docker, `{"auths":`, "correct or remove the file"},
	} {
		path := filepath.Join(home, c.file)
		must(t, os.MkdirAll(filepath.Dir(path), 0o700))
		must(t, os.WriteFile(path, []byte(fill.Replace(c.text)), 0o600))
		if c.refusal == "" {
			useNewCache(t)
			checkSays(t, reference, Options{}, "hello")
		} else {
			checkRefused(t, reference, c.refusal)
		}
		must(t, os.Remove(path))
	}
}

func TestTheDefaultRegistryHasSeveralNames(t *testing.T) {
	repository, err := name.NewRepository("alpine")
	must(t, err)
	shortName := strings.TrimPrefix(name.DefaultRegistry, "index.")
	for _, key := range []string{"https://" + name.DefaultRegistry + "/v1/", shortName} {
		var file loginFile
		must(t, json.Unmarshal([]byte(`{"auths": {"`+key+`": {"username": "me", "password": "right"}}}`), &file))
		if got := file.find(t.Context(), repository); got.Password != "right" {
			t.Errorf("%s gives %+v", key, got)
		}
	}
}
