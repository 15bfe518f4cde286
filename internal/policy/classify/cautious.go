package classify

import (
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/mcpgate/terraform-provider-mcpgate/internal/policy/model"
)

var saysNothing = verdict{model.Write, "the name does not say that the tool only reads"}

// classifyName is the cautious mode's reading of a name. Each clause ("get",
// "or create user") is read on its own, and the most dangerous one wins.
func classifyName(name string) verdict {
	words := splitWords(name)
	var result verdict
	for len(words) > 0 {
		end := slices.IndexFunc(words, func(w string) bool { return conjunctions[w] })
		if end < 0 {
			end = len(words)
		}
		clause := words[:end]
		words = words[min(end+1, len(words)):]

		v := classifyClause(clause)
		anotherObject := result.effect == model.Read && len(clause) == 1 && isPlural(clause[0])
		if v.effect == "" && !anotherObject {
			v = saysNothing // a verb that we do not know
		}
		if v.effect.Danger() > result.effect.Danger() || result == saysNothing && v.effect == model.Write {
			result = v
		}
	}
	// A look-alike letter could hide a verb.
	unreadable := strings.ContainsFunc(name, func(r rune) bool { return r > unicode.MaxASCII })
	if result.effect == "" || result.effect == model.Read && unreadable {
		return saysNothing
	}
	return result
}

// classifyClause returns the most dangerous verb of a clause, if it has one.
func classifyClause(words []string) verdict {
	var (
		result           verdict
		reader           verb // the reading verb that governs the words after it
		afterPreposition bool // a preposition came first, so "to list" is no verb
	)
	for i, word := range words {
		afterPreposition = afterPreposition || prepositions[word]
		v := lookUpVerb(word, reader.effect == model.Read)
		if word == "transfer" && slices.ContainsFunc(words, isOwnership) {
			v.effect = model.Admin
		}
		switch {
		case word == "query" && reader.effect != model.Read && slices.ContainsFunc(words, isLanguage):
			v.effect = model.Write
		case things[word] && i > 0 && i == len(words)-1:
			continue
		case v.effect == model.Read && (reader.effect == model.Read || afterPreposition && v.noun):
			continue
		case v.effect == model.Read:
			reader = v
		case v.noun && reader.effect == model.Read && (!reader.noun || i < len(words)-1):
			// The object of a read: "get commit", "list deploy keys". In
			// "list push" either word could be the verb, so it counts.
			continue
		}
		if v.effect.Danger() > result.effect.Danger() {
			result = verdict{v.effect, fmt.Sprintf("the name has the verb %q", word)}
		}
	}
	return result
}

// lookUpVerb finds a word in the vocabulary, or a verb that it is built on.
// An object is a word that follows a reading verb.
func lookUpVerb(word string, object bool) verb {
	if v, ok := verbs[word]; ok {
		return v
	}
	for _, stem := range stems {
		if _, rest, found := strings.Cut(word, stem); found && !inflections[rest] && (rest != "s" || !object) {
			return verb{effect: model.Destructive}
		}
	}
	// Undoing or redoing an action is an action: "unpin", "reopen".
	for _, prefix := range []string{"un", "re"} {
		if base, found := strings.CutPrefix(word, prefix); found && verbs[base].effect.Danger() > model.Read.Danger() {
			return verb{effect: verbs[base].effect}
		}
	}
	return verb{}
}

func isLanguage(word string) bool { return languages[word] }

func isOwnership(word string) bool { return word == "ownership" || word == "owner" }

func isPlural(word string) bool {
	return strings.HasSuffix(word, "s") && !strings.HasSuffix(word, "ss") && verbs[word[:len(word)-1]] != verb{effect: model.Write}
}

// splitWords cuts a name at everything but letters and at changes of case:
// "v2.getHTTPStatus" is "v", "get", "http", "status".
func splitWords(name string) []string {
	var words []string
	for run := range strings.FieldsFuncSeq(name, func(r rune) bool { return !unicode.IsLetter(r) }) {
		letters, start := []rune(run), 0
		for i := 1; i < len(letters); i++ {
			startsWord := !unicode.IsUpper(letters[i-1]) || i+1 < len(letters) && unicode.IsLower(letters[i+1])
			if unicode.IsUpper(letters[i]) && startsWord {
				words = append(words, strings.ToLower(string(letters[start:i])))
				start = i
			}
		}
		words = append(words, strings.ToLower(string(letters[start:])))
		// Odd capitals must not break a dangerous verb apart: "deLete".
		if whole := strings.ToLower(run); start > 0 && verbs[whole].effect.Danger() > model.Read.Danger() {
			words = append(words, whole)
		}
	}
	return words
}
