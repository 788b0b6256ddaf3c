const [navigation] = performance.getEntriesByType('navigation');
globalThis.document.querySelector('#protocol').textContent = navigation.nextHopProtocol;
