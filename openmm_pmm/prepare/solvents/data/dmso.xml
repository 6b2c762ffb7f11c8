<ForceField>
  <Info>
    <Reference>Open Force Field 2.2.1 (Sage) with AM1-BCC charges, by the Open Force Field Initiative, under CC BY 4.0; converted to OpenMM's format. Boothroyd et al., J. Chem. Theory Comput. 19, 3251 (2023).</Reference>
  </Info>
  <AtomTypes>
    <Type name="dmso-C1" element="C" mass="12.01078" class="dmso-C1" />
    <Type name="dmso-S2" element="S" mass="32.0655" class="dmso-S2" />
    <Type name="dmso-O4" element="O" mass="15.99943" class="dmso-O4" />
    <Type name="dmso-H5" element="H" mass="1.007947" class="dmso-H5" />
  </AtomTypes>
  <Residues>
    <Residue name="DMS">
      <Atom name="C1" type="dmso-C1" />
      <Atom name="S2" type="dmso-S2" />
      <Atom name="C3" type="dmso-C1" />
      <Atom name="O4" type="dmso-O4" />
      <Atom name="H5" type="dmso-H5" />
      <Atom name="H6" type="dmso-H5" />
      <Atom name="H7" type="dmso-H5" />
      <Atom name="H8" type="dmso-H5" />
      <Atom name="H9" type="dmso-H5" />
      <Atom name="H10" type="dmso-H5" />
      <Bond atomName1="C1" atomName2="S2" />
      <Bond atomName1="S2" atomName2="C3" />
      <Bond atomName1="S2" atomName2="O4" />
      <Bond atomName1="C1" atomName2="H5" />
      <Bond atomName1="C1" atomName2="H6" />
      <Bond atomName1="C1" atomName2="H7" />
      <Bond atomName1="C3" atomName2="H8" />
      <Bond atomName1="C3" atomName2="H9" />
      <Bond atomName1="C3" atomName2="H10" />
    </Residue>
  </Residues>
  <HarmonicBondForce>
    <Bond type1="dmso-C1" type2="dmso-S2" length="0.1812975806" k="131394.9955" />
    <Bond type1="dmso-C1" type2="dmso-H5" length="0.1093978892" k="299455.7843" />
    <Bond type1="dmso-O4" type2="dmso-S2" length="0.1469690587" k="508839.0677" />
  </HarmonicBondForce>
  <HarmonicAngleForce>
    <Angle type1="dmso-C1" type2="dmso-S2" type3="dmso-C1" angle="1.783761359" k="1092.634111" />
    <Angle type1="dmso-C1" type2="dmso-S2" type3="dmso-O4" angle="1.783761359" k="1092.634111" />
    <Angle type1="dmso-H5" type2="dmso-C1" type3="dmso-S2" angle="1.918831996" k="559.2803824" />
    <Angle type1="dmso-H5" type2="dmso-C1" type3="dmso-H5" angle="1.890878968" k="306.8186246" />
  </HarmonicAngleForce>
  <PeriodicTorsionForce>
    <Proper type1="dmso-C1" type2="dmso-S2" type3="dmso-C1" type4="dmso-H5" periodicity1="1" phase1="0" k1="-2.121842666" />
    <Proper type1="dmso-H5" type2="dmso-C1" type3="dmso-S2" type4="dmso-O4" periodicity1="3" phase1="0" k1="0.903264109" />
  </PeriodicTorsionForce>
  <NonbondedForce coulomb14scale="0.8333333333" lj14scale="0.5">
    <Atom type="dmso-C1" charge="-0.1309002" sigma="0.3379531762" epsilon="0.4553891161" />
    <Atom type="dmso-S2" charge="0.2684998" sigma="0.3563594873" epsilon="1.046" />
    <Atom type="dmso-O4" charge="-0.5063002" sigma="0.3039812205" epsilon="0.8795023257" />
    <Atom type="dmso-H5" charge="0.0832668" sigma="0.2583225711" epsilon="0.06865628538" />
  </NonbondedForce>
</ForceField>
