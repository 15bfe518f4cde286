package classify

import (
	"strings"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

// keywordTiers is the whole of the keywords mode, most dangerous first.
var keywordTiers = []struct {
	effect   model.Effect
	keywords []string
}{
	{model.Destructive, strings.Fields("delete remove destroy drop purge erase truncate terminate kill revoke")},
	{model.Write, strings.Fields(`create write update set modify edit put post insert add send execute run invoke
		submit push publish deploy apply patch`)},
}

// verb is an entry in the vocabulary of the cautious mode.
type verb struct {
	effect model.Effect
	// noun marks words that are also things: the "commit" that is fetched, the
	// "list" that is pushed to.
	noun bool
}

// verbs is the vocabulary of the cautious mode. A name with no known verb is
// a write already, so the long list of writing verbs matters only beside a
// reading word: it keeps "reorder list" and "mark read" from passing as reads.
var verbs = vocabulary(map[verb]string{
	{model.Destructive, false}: `delete remove destroy drop purge erase truncate terminate kill
		del rm rmdir unlink wipe shred nuke obliterate expunge prune uninstall teardown deprovision
		decommission discard overwrite flushall flushdb`,
	{model.Destructive, true}: `clear reset flush shutdown`,

	{model.Admin, false}: `admin revoke escalate impersonate sudo chmod chown`,
	{model.Admin, true}:  `grant`,

	{model.Write, false}: `create write update modify edit put insert add send execute invoke submit publish apply
		accept acknowledge ack activate adjust allocate alter amend annotate append approve assign attach
		authorize buy cancel clean cleanup clone combine compact compile compress configure confirm
		connect consume convert deactivate decline decrement dedupe deduplicate define deny dequeue detach
		disable disconnect dismiss empty enable enqueue enroll eval evict exec expire extend fill fix
		follow forget freeze generate hide increment init initialize install invalidate join leave make
		manage mark materialize migrate mkdir move mute mutate notify pay persist pop populate prepend
		promote demote reboot recompute refresh register reindex reject rename reorder repair replace resize
		resolve restore resume retry revert rollback rotate save sell shuffle split subscribe suspend
		swap toggle touch trim downgrade upload upsert wait withdraw
		abandon abort advance allow associate bump deallocate dedup deregister disassociate drain enrich evaluate
		finalize ingest interrupt optimize redact redeem replicate reserve respond rewind seal snooze spawn
		squash tick tune vacuum void`,
	{model.Write, true}: `commit run post set patch push deploy
		archive backup ban block book build call charge checkout click close complete copy dispatch draft
		dump duplicate export flag fork forward import invite launch link load lock merge mount new open pause pin
		place process queue rebase refund reply restart rollout scale schedule seed share sign star start
		stash stop store switch sync transfer trash trigger vote watch
		bookmark broadcast capture change check claim failover favorite favourite like login logout provision
		purchase signup sort track train upgrade`,

	{model.Read, false}: `get describe fetch find show lookup inspect retrieve whoami`,
	{model.Read, true}:  `list read search view query head count diff`,
})

// stems are the destructive verbs long enough to be recognised inside a
// run-together word such as "deleteall".
var stems = strings.Fields("delete remove destroy purge truncate terminate")

// inflections turn a stem into a word that no longer commands: "deleted".
var inflections = wordSet("d ed r rs er ers ing able")

var (
	conjunctions = wordSet("and or then")
	prepositions = wordSet("to as from into onto in on")

	// things are reading words that end a longer name as its object far more
	// often than as its verb. The verb is then one that we do not know.
	things = wordSet("query head count")
	// languages mark a query as a statement of the caller's, which can write.
	languages = wordSet(`sql db database raw graphql gql cypher sparql gremlin cql
		mysql mssql postgres postgresql pg sqlite mariadb duckdb bigquery snowflake clickhouse`)
)

func vocabulary(lists map[verb]string) map[string]verb {
	all := map[string]verb{}
	for v, list := range lists {
		for word := range strings.FieldsSeq(list) {
			all[word] = v
		}
	}
	return all
}

func wordSet(list string) map[string]bool {
	set := map[string]bool{}
	for word := range strings.FieldsSeq(list) {
		set[word] = true
	}
	return set
}
