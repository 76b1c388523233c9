// What an operator could write instead: parse, convert the common jCard properties, serialize.

const ADDRESS_KINDS = ['name', 'name', 'name', 'locality', 'region', 'postcode', 'country'];

function put(card, member, key, entry) {
    const map = card[member] || (card[member] = {});
    let free = key;
    for (let n = 1; map[free]; n++) free = key + '-' + n;
    map[free] = entry;
}

function address(parameters, parts) {
    const written = {};
    if (parameters.label) written.full = parameters.label;
    (parts || []).forEach((value, position) => {
        if (position === 6 && value.length === 2) {
            written.countryCode = value;
        } else if (value) {
            written.components = written.components || [];
            written.components.push({ kind: ADDRESS_KINDS[position], value });
        }
    });
    return written;
}

function toCard(properties) {
    const card = { '@type': 'Card', version: '2.0' };
    properties.forEach(property => {
        const parameters = property[1], value = property[3];
        switch (property[0]) {
        case 'fn': card.name = { full: value }; break;
        case 'kind': card.kind = value === 'individual' ? value : 'org'; break;
        case 'org': put(card, 'organizations', 'org', { name: value }); break;
        case 'adr': put(card, 'addresses', 'addr', address(parameters, value)); break;
        case 'email': put(card, 'emails', 'email', { address: value }); break;
        case 'url': put(card, 'links', 'url', { uri: value }); break;
        case 'tel':
            const key = [].concat(parameters.type).includes('fax') ? 'fax' : 'voice';
            put(card, 'phones', key, { features: { [key]: true }, number: value });
        }
    });
    return card;
}

function convertEntities(holder) {
    if (holder.vcardArray) {
        holder.jscontact_card = toCard(holder.vcardArray[1]);
        delete holder.vcardArray;
    }
    if (holder.entities) holder.entities.forEach(convertEntities);
    if (holder.nameservers) holder.nameservers.forEach(convertEntities);
}

function convert(r) {
    r.subrequest('/backend' + r.uri, reply => {
        const body = JSON.parse(reply.responseText);
        convertEntities(body);
        body.rdapConformance.push('jscontact');
        r.headersOut['Content-Type'] = 'application/rdap+json';
        r.headersOut['Vary'] = 'accept';
        r.return(reply.status, JSON.stringify(body));
    });
}

// The slow backend.
function late(r) {
    setTimeout(() => r.return(200, r.variables.body), 50);
}

export default { convert, late };
