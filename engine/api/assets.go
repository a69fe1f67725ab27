package api

import (
	"cmp"
	"crypto/sha256"
	"embed"
	"encoding/base64"
	"errors"
	"io"
	"net/http"
	"path"
	"strings"
)

//go:embed assets
var assets embed.FS

// The system's own table of types is not asked: some map .js to text/plain.
var assetTypes = map[string]string{
	".html": "text/html; charset=utf-8",
	".css":  "text/css; charset=utf-8",
	".js":   "text/javascript; charset=utf-8",
	".svg":  "image/svg+xml",
}

const consolePolicy = basePolicy + "; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'"

func serveAsset(w http.ResponseWriter, r *http.Request) {
	name := cmp.Or(r.PathValue("name"), "index.html")
	data, err := assets.ReadFile("assets/" + name)
	if err != nil {
		fail(w, http.StatusNotFound, errors.New("there is no such asset"))
		return
	}
	w.Header().Set("Content-Type", assetTypes[path.Ext(name)])
	w.Header().Set("Content-Security-Policy", consolePolicy)
	_, _ = w.Write(data)
}

// signInPage is whole in itself, because the assets need a session.
//
//go:embed signin.html
var signInPage string

var signInPolicy = basePolicy + "; img-src data:; connect-src 'self'; script-src " + inlineHash("script") + "; style-src " + inlineHash("style")

// inlineHash is the source that allows the sign-in page's one element of that name.
func inlineHash(element string) string {
	_, text, _ := strings.Cut(signInPage, "<"+element+">")
	text, _, _ = strings.Cut(text, "</"+element+">")
	sum := sha256.Sum256([]byte(strings.ReplaceAll(text, "\r\n", "\n")))
	return "'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'"
}

func showSignIn(w http.ResponseWriter, status int) {
	w.Header().Set("Content-Type", assetTypes[".html"])
	w.Header().Set("Content-Security-Policy", signInPolicy)
	w.WriteHeader(status)
	_, _ = io.WriteString(w, signInPage)
}
