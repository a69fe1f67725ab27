package api

import (
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
)

// door tells the operator from everyone else.
type door struct {
	token   digest
	noToken bool
	// console is nil where there is only the bearer token.
	console *Console
}

// digest is how a secret is kept, so that comparing takes the same time for any guess.
type digest [sha256.Size]byte

func digestOf(secret string) digest { return sha256.Sum256([]byte(secret)) }

func newDoor(cfg Config) *door {
	return &door{token: digestOf(cfg.Token), noToken: cfg.Token == "", console: cfg.Console}
}

func (d *door) isToken(given string) bool {
	got := digestOf(strings.TrimSpace(given))
	return !d.noToken && subtle.ConstantTimeCompare(got[:], d.token[:]) == 1
}

// requireOperator lets the right token or a session in without asking the engine,
// so that no guesser can lock either out.
func (d *door) requireOperator(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		scheme, given, _ := strings.Cut(r.Header.Get("Authorization"), " ")
		hasBearer := strings.EqualFold(scheme, "Bearer") && strings.TrimSpace(given) != ""
		if hasBearer && d.isToken(given) || d.hasSession(r) {
			next.ServeHTTP(w, r)
			return
		}
		if hasBearer && d.console != nil {
			if wait := reportAttempt(d.console.engine, r, bearerAttempt, false); wait > 0 {
				refuseLocked(w, wait)
				return
			}
		}
		w.Header().Set("WWW-Authenticate", `Bearer realm="weir"`)
		if d.console != nil && r.URL.Path == "/" && strings.Contains(r.Header.Get("Accept"), "text/html") {
			showSignIn(w, http.StatusUnauthorized)
			return
		}
		fail(w, http.StatusUnauthorized, errors.New("send Authorization: Bearer TOKEN, with the operator token for an engine or its own for a host"))
	})
}

func (d *door) hasSession(r *http.Request) bool {
	if d.console == nil {
		return false
	}
	for _, cookie := range r.CookiesNamed(cookieName(r)) {
		if d.console.sessions.has(cookie.Value, d.console.clock()) {
			return true
		}
	}
	return false
}

// credentials is the body of POST /sign-in. It has one of the two.
type credentials struct {
	Token string `json:"token"`
	Code  string `json:"code"`
}

func (d *door) signIn(w http.ResponseWriter, r *http.Request) {
	var given credentials
	err := json.UnmarshalRead(http.MaxBytesReader(w, r.Body, 4096), &given, json.RejectUnknownMembers(true))
	if err != nil || (given.Token == "") == (given.Code == "") {
		fail(w, http.StatusBadRequest, errors.New(`the body must be {"token":TOKEN} or {"code":CODE}`))
		return
	}
	c, now := d.console, d.console.clock()
	right := d.isToken(given.Token) || c.codes.has(given.Code, now)
	// The engine puts attempts in one order, and after the one that locks it refuses
	// right and wrong alike. So guesses made at once get no more tries than others.
	if wait := reportAttempt(c.engine, r, signInAttempt, right); wait > 0 {
		refuseLocked(w, wait)
		return
	}
	if right && (given.Code == "" || c.codes.take(given.Code)) {
		http.SetCookie(w, sessionCookie(r, c.sessions.issue(now), int(sessionLife/time.Second)))
		w.WriteHeader(http.StatusNoContent)
		return
	}
	w.Header().Set("WWW-Authenticate", `Bearer realm="weir"`)
	if given.Code != "" {
		fail(w, http.StatusUnauthorized, errors.New("this link has been used or has expired; sign in with the operator token"))
	} else {
		fail(w, http.StatusUnauthorized, errors.New("that is not the operator token"))
	}
}

func (d *door) signOut(w http.ResponseWriter, r *http.Request) {
	for _, cookie := range r.CookiesNamed(cookieName(r)) {
		d.console.sessions.take(cookie.Value)
	}
	http.SetCookie(w, sessionCookie(r, "", -1))
	w.WriteHeader(http.StatusNoContent)
}

// cookieName has the port in it because cookies do not, and two engines on one
// machine would sign each other out.
func cookieName(r *http.Request) string { return "weir_session" + (&url.URL{Host: r.Host}).Port() }

func sessionCookie(r *http.Request, value string, seconds int) *http.Cookie {
	return &http.Cookie{
		Name: cookieName(r), Value: value, Path: "/", MaxAge: seconds, HttpOnly: true, SameSite: http.SameSiteStrictMode,
		// The origin tells of a proxy that ends TLS.
		Secure: r.TLS != nil || strings.HasPrefix(r.Header.Get("Origin"), "https://"),
	}
}
