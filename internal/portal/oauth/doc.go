// Package oauth is each host's OAuth 2.1 authorization server. It is strict
// about security, and tolerant of what real clients send or leave out.
//
//	401 from /mcp -> metadata -> register, or a client ID metadata document
//	  -> authorize: [Server.WithAuthorization], then the pages of package consent
//	  -> [Server.Grant] stores a code, good for one use
//	  -> token: the code establishes a session, and begins a family of refresh tokens
//	  -> token: each refresh replaces the family's token; a late replay revokes the session
//
// Nothing is stored before a person has consented. Until then the request
// itself travels through the pages, and is checked again on each.
package oauth
