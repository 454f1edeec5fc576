"""Observatories' databases. `observatory` opens either kind behind one face: SeisComP's, or that of AQMS."""
