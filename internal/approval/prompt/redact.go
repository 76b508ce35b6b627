package prompt

import (
	"regexp"
	"strings"
)

const redacted = "[redacted]"

var (
	// secretName matches the names of fields that are redacted. Short words
	// must stand alone, so that "shipping" is not taken for "pin".
	secretName = regexp.MustCompile(`(?i)passw|passphrase|secret|token|credential|authorization|cookie|signature|nonce|` +
		`(api|access|private|session)[-_ ]?key|(^|[^a-z])(key|auth|pwd|pass|pin|otp|cvv|cvc|ssn|jwt|tct|sig|delegation)($|[^a-z])`)
	wordStart = regexp.MustCompile(`([a-z])([A-Z])`)

	amountName  = regexp.MustCompile(`(?i)^amount[^a-z]|(^|[^a-z])(amount|quantity|count|price|total)$`)
	plainNumber = regexp.MustCompile(`^-?\d{1,80}(\.\d{1,80})?([eE][+-]?\d{1,4})?$`) // it fits maxValue

	// secretValue matches credentials by their shape, under any name.
	secretValue = regexp.MustCompile(strings.Join([]string{
		`(?s:-----BEGIN [A-Z ]*PRIVATE KEY.*)`,
		`eyJ[\w-]{8,}[\w.-]*`, // a JWT, or other JSON in base64
		`(?i:\b(?:bearer|basic) [\w.~+/=-]{16,})`,
		`\b(?:[sr]k[-_]|gh[pousr]_|github_pat_|xox[a-z]-|AKIA|AIza)[\w-]{8,}`,
		`(?i:(?:password|secret|token|api[-_]?key)\\?"?\s*[=:]\s*[^\s&,]+)`,
		`//[^\s/:@]*:[^\s/@]+@`, // a URL's user and password
		`\b\d{3}-\d{2}-\d{4}\b`, // a US social security number
	}, "|"))

	longNumber = regexp.MustCompile(`\b\d(?:[ -]?\d){12,18}\b`)
)

func isSecretName(name string) bool {
	return secretName.MatchString(splitWords(name))
}

// isAmount reports whether a field says how much. The person must see that,
// even if it counts tokens, or passes a card's check as one number in ten does.
func isAmount(name, value string) bool {
	return plainNumber.MatchString(value) && amountName.MatchString(splitWords(name))
}

func splitWords(name string) string {
	return wordStart.ReplaceAllString(name, "${1}_$2")
}

// scrub removes credentials from text, and all but the end of a card number.
func scrub(text string) string {
	text = secretValue.ReplaceAllLiteralString(text, redacted)
	return longNumber.ReplaceAllStringFunc(text, func(number string) string {
		digits := strings.NewReplacer(" ", "", "-", "").Replace(number)
		if !luhn(digits) {
			return number
		}
		return "[card ending " + digits[len(digits)-4:] + "]"
	})
}

// luhn reports whether digits end in the check digit that payment cards use.
func luhn(digits string) bool {
	sum := 0
	for i := range len(digits) {
		d := int(digits[len(digits)-1-i] - '0')
		if i%2 == 1 {
			d = d*2/10 + d*2%10
		}
		sum += d
	}
	return sum%10 == 0
}
