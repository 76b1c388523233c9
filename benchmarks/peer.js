// The baseline for comparison: an njs script that an operator could write instead of running the
// proxy. It parses the response, converts the common jCard properties, and serializes.

const ADDRESS_KINDS = ['name', 'name', 'name', 'locality', 'region', 'postcode', 'country'];

function addMapEntry(card, member, key, entry) {
    const map = card[member] || (card[member] = {});
    let freeKey = key;
    for (let n = 1; map[freeKey]; n++) freeKey = key + '-' + n;
    map[freeKey] = entry;
}

function convertAddress(parameters, parts) {
    const address = {};
    if (parameters.label) address.full = parameters.label;
    (parts || []).forEach((value, position) => {
        if (position === 6 && value.length === 2) {
            address.countryCode = value;
        } else if (value) {
            address.components = address.components || [];
            address.components.push({ kind: ADDRESS_KINDS[position], value });
        }
    });
    return address;
}

function convertJCard(properties) {
    const card = { '@type': 'Card', version: '2.0' };
    properties.forEach(property => {
        const parameters = property[1], value = property[3];
        switch (property[0]) {
        case 'fn': card.name = { full: value }; break;
        case 'kind': card.kind = value === 'individual' ? value : 'org'; break;
        case 'org': addMapEntry(card, 'organizations', 'org', { name: value }); break;
        case 'adr': addMapEntry(card, 'addresses', 'addr', convertAddress(parameters, value)); break;
        case 'email': addMapEntry(card, 'emails', 'email', { address: value }); break;
        case 'url': addMapEntry(card, 'links', 'url', { uri: value }); break;
        case 'tel':
            const key = [].concat(parameters.type).includes('fax') ? 'fax' : 'voice';
            addMapEntry(card, 'phones', key, { features: { [key]: true }, number: value });
        }
    });
    return card;
}

function convertEntities(object) {
    if (object.vcardArray) {
        object.jscontact_card = convertJCard(object.vcardArray[1]);
        delete object.vcardArray;
    }
    if (object.entities) object.entities.forEach(convertEntities);
    if (object.nameservers) object.nameservers.forEach(convertEntities);
}

function convert(r) {
    r.subrequest('/backend' + r.uri, response => {
        const body = JSON.parse(response.responseText);
        convertEntities(body);
        body.rdapConformance.push('jscontact');
        r.headersOut['Content-Type'] = 'application/rdap+json';
        r.headersOut['Vary'] = 'accept';
        r.return(response.status, JSON.stringify(body));
    });
}

// Not part of the baseline: the handler of the slow backend.
function respondSlowly(r) {
    setTimeout(() => r.return(200, r.variables.body), 50);
}

export default { convert, respondSlowly };
