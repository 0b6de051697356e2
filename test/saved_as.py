"""The ways in which people and spreadsheets save a text file."""

SAVED_AS = {
    "clean": lambda text: text.encode(),
    "commas": lambda text: text.replace(" ", ",").encode(),
    "commas and spaces": lambda text: text.replace(" ", ", ").encode(),
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "semicolons": lambda text: text.replace(" ", ";").encode(),
    "decimal commas": lambda text: text.replace(".", ",").encode(),
    "decimal commas and semicolons": lambda text: text.replace(".", ",").replace(" ", ";").encode(),
    "quoted decimal commas": lambda text: "".join(
        f'"{line}"\n' for line in text.replace(".", ",").replace(" ", '","').splitlines()
    ).encode(),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16 and CRLF": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "comments": lambda text: ("# café, take 2\n\n" + text.replace("\n", " # note\n\n// more\n", 1)).encode("cp1252"),
    "no last line feed": lambda text: text.rstrip().encode(),
}
