package addressbook

import (
	"slices"
	"strings"
	"unicode"

	"github.com/strongname/strongname/internal/lazy"
)

// A role is what a table's column holds.
type role int

const (
	unknownColumn role = iota
	// mailColumn is certain. A likelyMailColumn's header only mentions mail, as
	// "E-mail Type" does, so it is one if some cell has an "@".
	mailColumn
	likelyMailColumn
	// labelColumn is Outlook's display name for an address, which often repeats it.
	labelColumn
	nameColumn
	givenColumn
	familyColumn
	otherNameColumn
	// asideColumn may hold what looks like a mail address, and is not the contact's.
	asideColumn
)

// Headers are compared in lower case, with everything but letters removed.
var (
	mailWords  = lazy.Regexp(`mail|courriel|messagerie|électronique|correo|correio|postaelettronica|epost|sähköposti|почт|пошт|ηλεκτρονικ|メール|邮件|邮箱|郵件|메일|דואר|بريد`)
	nameWords  = lazy.Regexp(`name|nom|naam|namn|navn|nazwa|имя|表示名|显示名`)
	asideWords = lazy.Regexp(`^im(address|value|adresse)?$|chat|screenname|jabber|xmpp|skype|^sip|messenger|instant|^not[aeiy]|remar|comment|bemerk|заметки|メモ|备注`)

	headers = map[role][]string{
		mailColumn: {"email", "mail", "emailaddress", "emailvalue", "primaryemail", "secondaryemail", "emailadresse"},
		nameColumn: {"name", "displayname", "fullname", "contact", "contactname", "anzeigename", "nomàafficher", "nomcomplet",
			"nombremostrado", "nombrecompleto", "nomevisualizzato", "weergavenaam", "naam", "namn", "navn", "отображаемоеимя", "表示名", "名前", "姓名"},
		givenColumn: {"firstname", "givenname", "first", "vorname", "prénom", "prenom", "nombre", "nome", "voornaam", "förnamn", "fornavn",
			"etunimi", "imię", "jméno", "имя", "名"},
		familyColumn: {"lastname", "familyname", "surname", "last", "nachname", "nom", "nomdefamille", "apellidos", "apellido", "cognome", "sobrenome",
			"achternaam", "efternamn", "etternavn", "efternavn", "sukunimi", "nazwisko", "příjmení", "фамилия", "姓"},
		otherNameColumn: {"nickname", "company", "organization", "organizationname", "organisation", "firma", "société", "empresa"},
	}
)

func roleOf(header string) role {
	// A longer cell is data, not the title of a column.
	const maxHeader = 100
	if len(header) > maxHeader || strings.Contains(header, "@") {
		return unknownColumn
	}
	letters := strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, header)
	for known, words := range headers {
		if slices.Contains(words, letters) {
			return known
		}
	}
	switch isMail := mailWords().MatchString(letters); {
	case isMail && nameWords().MatchString(letters):
		return labelColumn
	case isMail:
		return likelyMailColumn
	case asideWords().MatchString(letters):
		return asideColumn
	}
	return unknownColumn
}
