package e2e

import (
	"fmt"
	"net/http"
	"strings"

	"github.com/chromedp/chromedp/kb"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// This file is what a person does on the gateway's pages.

// proceed submits a form that must be accepted.
func (b *browser) proceed(selector string) {
	b.t.Helper()
	if status := b.submit(selector); status != http.StatusOK {
		b.t.Fatalf("%s led to HTTP %d:\n%s", selector, status, b.text())
	}
}

func (b *browser) signIn(email, password string) {
	b.t.Helper()
	b.fill("#email", email)
	b.fill("#password", password)
	b.proceed("#password")
}

// signInWith signs in at an identity provider that shows no page.
func (b *browser) signInWith(provider string) {
	b.t.Helper()
	b.proceed(fmt.Sprintf(`form[action="/signin/%s"] button`, provider))
}

func (b *browser) signOut() {
	b.t.Helper()
	b.proceed(`form[action="/signout"] button`)
}

// acceptInvitation chooses a password on the page of an invitation.
func (b *browser) acceptInvitation(password string) {
	b.t.Helper()
	b.fill("#password", password)
	b.fill("#again", password)
	b.proceed("#again")
}

func (b *browser) chooseServer(name string) {
	b.t.Helper()
	b.tabTo("[name=server]")
	b.pressUntilFocused(kb.ArrowDown, fmt.Sprintf("[name=server][value=%q]", name))
	b.press(" ")
	b.proceed("[value=choose]")
}

// logInUpstream agrees to log in to a [daemontest.Protected] server, and does so.
func (b *browser) logInUpstream(person string) {
	b.t.Helper()
	b.proceed("[value=login]")
	b.fill("#person", person)
	b.proceed("#person")
}

// slideTo moves the slider as near to a level as it will go.
func (b *browser) slideTo(trust model.Trust) {
	b.t.Helper()
	b.tabTo("#trust")
	b.press(kb.Home + strings.Repeat(kb.ArrowRight, trust.Rank()-1))
}

// level is the slider's position, as a screen reader says it.
func (b *browser) level() model.Trust {
	b.t.Helper()
	return evaluate[model.Trust](b, `() => document.querySelector("#trust").ariaValueText.toLowerCase()`)
}

func (b *browser) toggleTool(name string) {
	b.t.Helper()
	b.tabTo(fmt.Sprintf("[name=tool][value=%q]", name))
	b.press(" ")
}

// badges maps each tool to the text of its visible badges.
func (b *browser) badges() map[string]string {
	b.t.Helper()
	return evaluate[map[string]string](b, `() => Object.fromEntries([...document.querySelectorAll(".tool")].map((row) => [
		row.querySelector("input").value,
		[...row.querySelectorAll(".badge")].filter((e) => e.checkVisibility()).map((e) => e.textContent).join(),
	]))`)
}

// allow consents at a level, which sends the browser back to the client.
func (b *browser) allow(trust model.Trust) {
	b.t.Helper()
	b.slideTo(trust)
	b.proceed("[value=allow]")
}
