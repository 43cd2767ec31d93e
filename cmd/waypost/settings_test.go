package main

import (
	"slices"
	"testing"

	"github.com/urfave/cli/v2"

	"github.com/waypost/waypost"
)

func TestCommandLineBeatsEnvironmentWhichBeatsTheFile(t *testing.T) {
	t.Setenv("WAYPOST_CONFIG", tempFile(t, "waypost.conf", "\ufeff# a site\r\n\r\ndata = \"/srv/way post\"\r\n"+
		"overlay = can\nreplicas=2\ndims = 3\nopen = true\nlisten = /a\nlisten = /b\njoin = /c\n"))
	t.Setenv("WAYPOST_OVERLAY", "chord")
	t.Setenv("WAYPOST_REPLICAS", "4")
	t.Setenv("WAYPOST_JOIN", "/d, /e")
	var got waypost.Config
	app := newApp()
	app.Command("run").Action = func(c *cli.Context) (err error) {
		got, err = nodeConfig(c)
		return err
	}
	if err := app.Run([]string{"waypost", "run", "--replicas", "5"}); err != nil {
		t.Fatal(err)
	}
	if got.DataDir != "/srv/way post" || got.Overlay != "chord" || got.Replicas != 5 || got.Dims != 3 || !got.Open ||
		!slices.Equal(got.Listen, []string{"/a", "/b"}) || !slices.Equal(got.Join, []string{"/d", "/e"}) {
		t.Errorf("got %+v", got)
	}
}

func TestBadSettingIsAnErrorWithItsLine(t *testing.T) {
	for line, cause := range map[string]string{
		"replica = 3":     `unknown key "replica"`,
		"replicas = many": `replicas cannot be "many"`,
		"replicas":        "NAME = VALUE",
		"overlay = can":   "set twice",
		"config = other":  "cannot name another",
	} {
		file := tempFile(t, "waypost.conf", "# a site\noverlay = chord\n"+line+"\n")
		invoke(t, "", "run", "--data", t.TempDir(), "--listen", onTCP, "--config", file).want(exitBadInput, file+", line 3", cause)
	}
	t.Setenv("WAYPOST_OPEN", "perhaps")
	invoke(t, "", "run", "--data", t.TempDir(), "--listen", onTCP).want(exitBadInput, "WAYPOST_OPEN", "perhaps")
}
